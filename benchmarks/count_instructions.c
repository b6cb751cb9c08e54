/* A plugin for qemu-arm that prints the instructions run between calls of getppid().
 * Debian ships no header for QEMU's plugin interface, so what is needed of it is declared here. */
#include <inttypes.h>
#include <stddef.h>
#include <stdio.h>

#define ARM_GETPPID 64

typedef uint64_t plugin;
struct block;

void qemu_plugin_register_vcpu_tb_trans_cb(plugin, void (*)(plugin, struct block *));
void qemu_plugin_register_vcpu_tb_exec_cb(struct block *, void (*)(unsigned, void *), int, void *);
void qemu_plugin_register_vcpu_syscall_cb(plugin, void (*)(plugin, unsigned, int64_t));
size_t qemu_plugin_tb_n_insns(const struct block *);

int qemu_plugin_version = 1; /* QEMU 7.2's */

static _Thread_local uint64_t count;

static void on_run(unsigned cpu, void *length) { count += (uintptr_t)length; }

static void on_translate(plugin id, struct block *block) {
    qemu_plugin_register_vcpu_tb_exec_cb(block, on_run, 0, (void *)qemu_plugin_tb_n_insns(block));
}

static void on_system_call(plugin id, unsigned cpu, int64_t number) {
    if (number != ARM_GETPPID) return;
    printf("%" PRIu64 "\n", count);
    fflush(stdout);
    count = 0;
}

int qemu_plugin_install(plugin id, const void *emulator, int argc, char **argv) {
    qemu_plugin_register_vcpu_tb_trans_cb(id, on_translate);
    qemu_plugin_register_vcpu_syscall_cb(id, on_system_call);
    return 0;
}
