#define _GNU_SOURCE
#include "system.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/utsname.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "mecp_model.h"

#define CPU_CLOCK "/sys/devices/system/cpu/cpu0/cpufreq/"
#define WRITE_PATIENCE_MS 100
#define CLOCK_READINGS 16

static const struct {
    long baud;
    speed_t code;
} RATES[] = {
    {9600, B9600},       {19200, B19200},     {38400, B38400},     {57600, B57600},
    {115200, B115200},   {230400, B230400},   {460800, B460800},   {500000, B500000},
    {576000, B576000},   {921600, B921600},   {1000000, B1000000}, {1152000, B1152000},
    {1500000, B1500000}, {2000000, B2000000}, {2500000, B2500000}, {3000000, B3000000},
    {3500000, B3500000}, {4000000, B4000000},
};

void fail(int status, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    fputs("mecp-flight: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    exit(status);
}

uint64_t nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000u + (uint64_t)now.tv_nsec;
}

/* On an old kernel a reading is a system call, and a large part of a step. This is the least that
 * one has ever taken, so that no step is made to look shorter than it was. */
static uint64_t clock_cost = UINT64_MAX;

static void measure_clock(void) {
    for (int reading = 0; reading < CLOCK_READINGS; reading++) {
        uint64_t began = nanoseconds(), spent = nanoseconds() - began;
        if (spent < clock_cost) clock_cost = spent;
    }
}

uint64_t nanoseconds_since(uint64_t began) {
    uint64_t spent = nanoseconds() - began;
    return spent > clock_cost ? spent - clock_cost : 0;
}

static speed_t speed_code(long baud) {
    for (size_t index = 0; index < sizeof RATES / sizeof *RATES; index++) {
        if (RATES[index].baud == baud) return RATES[index].code;
    }
    fail(EXIT_BAD_INPUT, "%ld is not a standard baud rate. Use one such as 115200 or 921600.", baud);
}

void check_baud(long baud) { speed_code(baud); }

int open_port(const char *device, long baud) {
    speed_t speed = speed_code(baud);
    int port = open(device, O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
    if (port < 0) {
        fail(EXIT_LINK, "Cannot open %s: %s. Check its name and permissions.", device,
             strerror(errno));
    }
    /* Before any setting changes, as the port may be someone else's. pyserial takes this lock. */
    if (flock(port, LOCK_EX | LOCK_NB) < 0) {
        fail(EXIT_LINK, "%s is in use. Stop its holder, which 'mecp doctor' names.", device);
    }
    struct termios line;
    if (tcgetattr(port, &line) < 0) {
        fail(EXIT_LINK, "%s is not a serial port. Check its name.", device);
    }
    line.c_iflag = line.c_oflag = line.c_lflag = 0;
    line.c_cflag = CS8 | CREAD | CLOCAL;
    line.c_cc[VMIN] = 1;
    line.c_cc[VTIME] = 0;
    cfsetspeed(&line, speed);
    /* tcsetattr succeeds if the driver took any of the settings, so read the rate back. */
    if (tcsetattr(port, TCSANOW, &line) < 0 || tcgetattr(port, &line) < 0 ||
        cfgetospeed(&line) != speed) {
        fail(EXIT_LINK, "%s refuses %ld baud. Choose a lower rate.", device, baud);
    }
    return port;
}

static bool is_transient(int error) { return error == EAGAIN || error == EINTR; }

__attribute__((noreturn)) static void lose_port(const char *reason) {
    fail(EXIT_LINK, "Lost the port: %s. Check the cable and the adapter.", reason);
}

size_t read_port(int port, uint8_t *data, size_t size, int milliseconds) {
    struct pollfd wait = {.fd = port, .events = POLLIN};
    if (poll(&wait, 1, milliseconds) <= 0) return 0;
    ssize_t count = read(port, data, size);
    if (count > 0) return (size_t)count;
    if (count < 0 && !is_transient(errno)) lose_port(strerror(errno));
    if (wait.revents & (POLLHUP | POLLERR | POLLNVAL)) lose_port("the other end closed it");
    return 0;
}

void write_port(int port, const uint8_t *data, size_t size) {
    struct pollfd wait = {.fd = port, .events = POLLOUT};
    /* Each round either sends a byte or has waited for room, so `size` bounds them. */
    for (size_t rounds = size; size > 0 && rounds > 0; rounds--) {
        ssize_t count = write(port, data, size);
        if (count < 0 && !is_transient(errno)) lose_port(strerror(errno));
        if (count > 0) {
            data += count;
            size -= (size_t)count;
        } else if (poll(&wait, 1, WRITE_PATIENCE_MS) <= 0) {
            return;
        }
    }
}

privileges ask_for_real_time(int priority) {
    privileges granted = {0};
    if (priority == 0) return granted;
    /* Not sched_setscheduler, which musl leaves unimplemented. */
    struct sched_param wanted = {.sched_priority = priority};
    if (pthread_setschedparam(pthread_self(), SCHED_FIFO, &wanted) == 0) {
        granted.priority = priority;
    }
    granted.memory_locked = mlockall(MCL_CURRENT | MCL_FUTURE) == 0;
    /* The request lasts while the file is open, so it is never closed. */
    int latency = open("/dev/cpu_dma_latency", O_WRONLY | O_CLOEXEC);
    int32_t microseconds = 0;
    granted.idle_states_off = latency >= 0 && write(latency, &microseconds, 4) == 4;
    return granted;
}

/* The first line of a small file, or nothing. Without stdio, which would allocate. */
static bool read_line(const char *path, char *line, size_t size) {
    int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0) return false;
    ssize_t count = read(file, line, size - 1);
    close(file);
    line[count > 0 ? count : 0] = '\0';
    line[strcspn(line, "\n")] = '\0';
    return line[0] != '\0';
}

static void add_fact(char *text, size_t size, const char *key, const char *value) {
    size_t used = strlen(text);
    snprintf(text + used, size - used, "%s=%s\n", key, value);
}

size_t describe(char *text, size_t size, privileges granted, const watchdog *dog) {
    char value[80], kernel_line[1024];
    struct utsname system;
    text[0] = '\0';
    add_fact(text, size, "runtime", "native");
    add_fact(text, size, "verdict", MECP_VERDICT);
    if (read_line("/proc/cmdline", kernel_line, sizeof kernel_line) &&
        strstr(kernel_line, "mecp.emulated")) {
        add_fact(text, size, "emulated", "yes");
    }
    if (uname(&system) == 0) {
        add_fact(text, size, "machine", system.machine);
        add_fact(text, size, "kernel", system.release);
    }
    if (read_line("/sys/firmware/devicetree/base/model", value, sizeof value)) {
        add_fact(text, size, "board", value);
    }
    if (read_line(CPU_CLOCK "scaling_cur_freq", value, sizeof value)) {
        snprintf(value, sizeof value, "%ld", strtol(value, NULL, 10) / 1000);
        add_fact(text, size, "cpu_mhz", value);
    }
    if (read_line(CPU_CLOCK "scaling_governor", value, sizeof value)) {
        add_fact(text, size, "governor", value);
    }
    snprintf(value, sizeof value, "fifo-%d", granted.priority);
    add_fact(text, size, "priority", granted.priority ? value : "normal");
    add_fact(text, size, "memory", granted.memory_locked ? "locked" : "unlocked");
    add_fact(text, size, "idle_states", granted.idle_states_off ? "off" : "on");
    add_fact(text, size, "watchdog", dog->file >= 0 ? "on" : "off");
    if (dog->file >= 0) {
        snprintf(value, sizeof value, "%d", dog->seconds);
        add_fact(text, size, "watchdog_s", dog->seconds ? value : "unknown");
    }
    measure_clock();
    snprintf(value, sizeof value, "%llu", (unsigned long long)clock_cost);
    add_fact(text, size, "clock_ns", value);
    return strlen(text);
}
