/* A whole program for a Cortex-M7 with no operating system. It runs the self-test, and reports by
 * semihosting, to a debugger or to QEMU. */
#include <stdint.h>
#include <string.h>

#include "mecp.h"
#include "session.h" /* generated: VERDICT_WARNING */

#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88)
#define FULL_ACCESS_TO_FPU (0xFu << 20)

enum { WRITE_TEXT = 0x04, EXIT = 0x18 };
enum { ENDED_WELL = 0x20026, ENDED_BADLY = 0x20023 };

extern char data_start[], data_end[], data_source[], bss_start[], bss_end[], stack_top[];

static void ask_host(uintptr_t operation, uintptr_t argument) {
    register uintptr_t r0 __asm__("r0") = operation, r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
}

static void end(const char *text, uintptr_t reason) {
    ask_host(WRITE_TEXT, (uintptr_t)text);
    for (;;) ask_host(EXIT, reason);
}

static void on_fault(void) { end("The processor faulted.\n", ENDED_BADLY); }

void on_reset(void) {
    COPROCESSOR_ACCESS |= FULL_ACCESS_TO_FPU;
    __asm__ volatile("dsb; isb" ::: "memory");
    memcpy(data_start, data_source, (uintptr_t)data_end - (uintptr_t)data_start);
    memset(bss_start, 0, (uintptr_t)bss_end - (uintptr_t)bss_start);
    if (!MECP_PASSED) ask_host(WRITE_TEXT, (uintptr_t)("warning: " VERDICT_WARNING "\n"));
    if (mecp_self_test() != 0) end("The self-test failed.\n", ENDED_BADLY);
    end("self-test passed, model " MECP_MODEL_HASH "\n", ENDED_WELL);
}

__attribute__((used, section(".vectors"))) static const struct {
    void *stack;
    void (*reset)(void), (*non_maskable)(void), (*hard_fault)(void);
} VECTOR_TABLE = {stack_top, on_reset, on_fault, on_fault};
