/* The native shell: moves bytes between a serial port and the flight core, and times each step.
 * The protocol and the guidance are the core's, compiled from mecp_onboard's numba source. */
#define _GNU_SOURCE
#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "mecp.h"
#include "session.h" /* generated: link.session's constants, MODEL_HASH and VERDICT_WARNING */
#include "system.h"

#define IDLE_MS 250

static const char USAGE[] =
    "usage: mecp-flight --port DEV [--baud N] [--refine] [--priority 0..99] [--watchdog DEV]\n"
    "                   [--set NAME=VALUE]...\n"
    "       mecp-flight --self-test | --cycles [--refine]\n";

void mecp_session_start(uint32_t *words, uint8_t *octets, uint32_t options, const uint8_t *hash);
void mecp_session_describe(uint32_t *words, uint8_t *octets, const char *text, uint32_t length);
uint32_t mecp_session_receive(uint32_t *words, uint8_t *octets, const uint8_t *data,
                              uint32_t count, mecp_request *request);
void mecp_session_answer(uint32_t *words, uint8_t *octets, const mecp_reply *reply,
                         const void *reply_octets, uint32_t nanoseconds);
uint32_t mecp_session_set(uint32_t *words, uint8_t *octets, double *values, void *value_octets,
                          const double *low, const double *high);

typedef struct {
    const char *port;
    const char *watchdog;
    long baud;
    int priority;
    bool refine;
    bool self_test_only;
    bool cycles_only;
    mecp_memory memory; /* with the settings to begin with */
} options;

typedef struct {
    uint32_t words[SESSION_WORDS];
    uint8_t octets[SESSION_OCTETS];
    mecp_request request;
    mecp_reply reply;
    mecp_memory memory;
} flight;

static volatile sig_atomic_t stopping;

static void on_stop_signal(int number) { stopping = number; }

static long whole_number(const char *option, const char *text, long highest) {
    char *end;
    long value = strtol(text, &end, 10);
    if (end == text || *end != '\0' || value < 0 || value > highest) {
        fail(EXIT_BAD_INPUT, "%s takes a number from 0 to %ld, not '%s'.", option, highest, text);
    }
    return value;
}

#ifdef MECP_SETTINGS
static const double LOW[] = MECP_SETTING_LOW, HIGH[] = MECP_SETTING_HIGH;

static void assign(mecp_memory *memory, char *name) {
    char *text = strchr(name, '='), *end = NULL;
    double value = text ? strtod(text + 1, &end) : 0;
    if (!text || end == text + 1 || *end != '\0') {
        fail(EXIT_BAD_INPUT, "--set takes NAME=VALUE, as in mass=12.5, not '%s'.", name);
    }
    *text = '\0';
    int index = mecp_setting_index(name);
    if (index < 0) fail(EXIT_BAD_INPUT, "'%s' is not a setting. See mecp_model.h.", name);
    if (mecp_set(memory, name, value) != MECP_SET_OK) {
        fail(EXIT_BAD_INPUT, "The setting %s takes a number from %.15g to %.15g, not %s.", name,
             LOW[index], HIGH[index], text + 1);
    }
    *text = '='; /* it is part of the command line that ps shows */
}
#else
static void assign(mecp_memory *memory, char *name) {
    (void)memory;
    fail(EXIT_BAD_INPUT, "This model has no settings. Leave out --set %s.", name);
}
#endif

static options parse_options(int count, char **arguments) {
    static const struct option KNOWN[] = {
        {"port", required_argument, NULL, 'p'},     {"baud", required_argument, NULL, 'b'},
        {"priority", required_argument, NULL, 'y'}, {"watchdog", required_argument, NULL, 'w'},
        {"refine", no_argument, NULL, 'r'},         {"self-test", no_argument, NULL, 't'},
        {"help", no_argument, NULL, 'h'},           {"set", required_argument, NULL, 's'},
        {"cycles", no_argument, NULL, 'c'},         {0},
    };
    options given = {.baud = DEFAULT_BAUD, .priority = 50};
#ifdef MECP_SETTINGS
    given.memory = (mecp_memory){.settings = MECP_SETTING_VALUES, .is_set = 1};
#endif
    for (int letter; (letter = getopt_long(count, arguments, "", KNOWN, NULL)) != -1;) {
        switch (letter) {
        case 'p': given.port = optarg; break;
        case 'b': given.baud = whole_number("--baud", optarg, 100000000); break;
        case 'y': given.priority = (int)whole_number("--priority", optarg, 99); break;
        case 'w': given.watchdog = optarg; break;
        case 'r': given.refine = true; break;
        case 't': given.self_test_only = true; break;
        case 's': assign(&given.memory, optarg); break;
        case 'c': given.cycles_only = true; break;
        case 'h': fputs(USAGE, stdout); exit(0);
        default: fputs(USAGE, stderr); exit(EXIT_BAD_INPUT);
        }
    }
    if (optind < count || !(given.port || given.self_test_only || given.cycles_only)) {
        fputs(USAGE, stderr);
        exit(EXIT_BAD_INPUT);
    }
    check_baud(given.baud);
    if (given.refine && !MECP_CAN_REFINE) {
        fail(EXIT_BAD_INPUT, "This model cannot refine its commands. Leave out --refine.");
    }
    return given;
}

static void respond(flight *state, int port, const uint8_t *data, size_t count) {
    uint32_t action;
    while ((action = mecp_session_receive(state->words, state->octets, data, (uint32_t)count,
                                          &state->request)) != SESSION_NOTHING) {
#ifdef MECP_SETTINGS
        if (action == SESSION_SET) {
            double *values = state->memory.settings;
            action = mecp_session_set(state->words, state->octets, values, values, LOW, HIGH);
            if (action == SESSION_NOTHING) continue;
        }
#endif
        if (action == SESSION_NEW_RUN) memset(state->memory.values, 0, sizeof state->memory.values);
        if (action != SESSION_SEND) {
            uint64_t began = nanoseconds();
            (state->words[SESSION_REFINING] ? mecp_refined_step : mecp_step)(
                &state->request, &state->reply, &state->memory);
            uint64_t elapsed = nanoseconds_since(began);
            mecp_session_answer(state->words, state->octets, &state->reply, &state->reply,
                                elapsed < UINT32_MAX ? (uint32_t)elapsed : UINT32_MAX);
        }
        write_port(port, state->octets, state->words[SESSION_OUTBOX_LENGTH]);
    }
}

/* Tell the session what this machine is. Returns the text, with a space for each line end. */
static const char *introduce(flight *state, privileges granted, const watchdog *dog) {
    static char text[SESSION_MAX_TEXT];
    size_t length = describe(text, sizeof text, granted, dog);
    mecp_session_describe(state->words, state->octets, text, (uint32_t)length);
    for (char *end = text; (end = strchr(end, '\n'));) *end = ' ';
    return text;
}

static void warn_of_verdict(void) {
    if (!MECP_PASSED) fputs("mecp-flight: warning: " VERDICT_WARNING "\n", stderr);
}

static void serve(options given) {
    static flight state;
    static uint8_t data[4096];
    struct sigaction on_stop = {.sa_handler = on_stop_signal};
    sigaction(SIGTERM, &on_stop, NULL);
    sigaction(SIGINT, &on_stop, NULL);

    state.memory = given.memory;
    int port = open_port(given.port, given.baud);
    privileges granted = ask_for_real_time(given.priority);
    /* Last, because some watchdogs cannot be stopped once they are opened. */
    watchdog dog = open_watchdog(given.watchdog);
    uint32_t refinement = given.refine ? SESSION_ALWAYS_REFINE : SESSION_REFINE_ON_REQUEST;
    mecp_session_start(state.words, state.octets, MECP_CAN_REFINE ? refinement : 0, MODEL_HASH);
    printf("ready on %s, model %.12s: %s\n", given.port, MECP_MODEL_HASH,
           introduce(&state, granted, &dog));
    fflush(stdout);
    warn_of_verdict(); /* afterwards, so that `ready` is the first line of a log of both streams */

    while (!stopping) {
        size_t count = read_port(port, data, sizeof data, IDLE_MS);
        if (count > 0) {
            respond(&state, port, data, count);
        } else {
            /* The clock and the governor can change; a silent line is the time to look. */
            introduce(&state, granted, &dog);
        }
        feed_watchdog(&dog);
    }
    /* Only a requested stop disarms it: after a crash or a lost port, the board resets. */
    disarm_watchdog(&dog);
}

int main(int count, char **arguments) {
    options given = parse_options(count, arguments);
    int vector = mecp_self_test();
    if (vector != 0) {
        fail(EXIT_SELF_TEST, "The self-test failed on vector %d: this machine does not compute "
             "what the workstation did. Package and deploy the model again.", vector);
    }
    if (given.self_test_only || given.cycles_only) warn_of_verdict();
    if (given.self_test_only) {
        printf("self-test passed, model %.12s\n", MECP_MODEL_HASH);
    } else if (given.cycles_only) {
        count_cycles(given.refine);
    } else {
        serve(given);
    }
    return 0;
}
