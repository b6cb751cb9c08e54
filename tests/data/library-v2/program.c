/* A user's program for a model with settings, a free final time or a filter. It prints all that
 * the headers define, then flies the requests on its input.
 * A reply or a memory that outgrew its structure would overwrite the word behind it. */
#include <stddef.h>
#include <stdio.h>

#include "mecp.h"

#define NUMBER(value) printf("%s %g\n", #value, (double)(value))
#define FENCE 12345.0

static struct {
    mecp_reply reply;
    double behind_reply;
    mecp_memory memory;
    double behind_memory;
} run = {.behind_reply = FENCE, .behind_memory = FENCE};

#ifdef MECP_SETTINGS
static void use_settings(void) {
    const char *names[] = MECP_SETTING_NAMES;
    const double low[] = MECP_SETTING_LOW, high[] = MECP_SETTING_HIGH;
    const double values[] = MECP_SETTING_VALUES;
    const enum mecp_set_result results[] = {MECP_SET_OK, MECP_UNKNOWN_SETTING, MECP_OUT_OF_RANGE};
    for (size_t i = 0; i < sizeof results / sizeof *results; i++) NUMBER(results[i]);
    NUMBER(mecp_set(&run.memory, "no such", 0));
    NUMBER(mecp_setting_index("no such"));
    for (int i = 0; i < MECP_SETTINGS; i++) {
        printf("MECP_SETTING %s %g %g %g\n", names[i], low[i], values[i], high[i]);
        NUMBER(mecp_setting_index(names[i]));
        NUMBER(mecp_get(&run.memory, names[i]));
        NUMBER(mecp_set(&run.memory, names[i], high[i]));
        NUMBER(mecp_set(&run.memory, names[i], high[i] + 1));
        mecp_reset(&run.memory);
        NUMBER(mecp_get(&run.memory, names[i]));
    }
}
#endif

int main(void) {
    const char *states[] = MECP_STATE_NAMES, *controls[] = MECP_CONTROL_NAMES;
    printf("MECP_MODEL_NAME %s\nMECP_MODEL_HASH %s\n", MECP_MODEL_NAME, MECP_MODEL_HASH);
    for (int i = 0; i < MECP_STATES; i++) printf("MECP_STATE_NAMES %s\n", states[i]);
    for (int i = 0; i < MECP_CONTROLS; i++) printf("MECP_CONTROL_NAMES %s\n", controls[i]);
    NUMBER(MECP_FINAL_TIME);
    NUMBER(MECP_FREE_TIME);
    NUMBER(MECP_CONTROL_PERIOD);
    NUMBER(MECP_CAN_REFINE);
    NUMBER(MECP_MEMORY);
    NUMBER(MECP_UNSAFE);
    NUMBER(MECP_GATED);
    NUMBER(MECP_OFF_TARGET);
    NUMBER(sizeof(mecp_request));
    NUMBER(offsetof(mecp_request, state));
    NUMBER(sizeof(mecp_reply));
    NUMBER(offsetof(mecp_reply, control));
#if MECP_FREE_TIME
    NUMBER(offsetof(mecp_reply, time_to_go));
#endif
    NUMBER(sizeof(mecp_memory));
#ifdef MECP_SETTINGS
    use_settings();
#endif
    NUMBER(mecp_self_test());
    puts("");

    mecp_request request;
    while (fread(&request, sizeof request, 1, stdin) == 1) {
        mecp_step(&request, &run.reply, &run.memory);
        if (run.behind_reply != FENCE || run.behind_memory != FENCE) return 1;
        printf("%g", run.reply.status);
        for (int i = 0; i < MECP_CONTROLS; i++) printf(" %.17g", run.reply.control[i]);
#if MECP_FREE_TIME
        printf(" %.17g", run.reply.time_to_go);
#endif
#ifdef FILTERED /* the headers have no macro that says so */
        for (int i = 0; i < MECP_STATES; i++) printf(" %.17g", mecp_estimate(&run.memory)[i]);
        printf(" %lu", mecp_gated(&run.memory));
#endif
        puts("");
    }
}
