/* A user's program. It prints all that the headers define, then flies the requests on its input.
 * A reply or a memory that outgrew its structure would overwrite the word behind it. */
#include <stddef.h>
#include <stdio.h>

#include "mecp.h"

#define NUMBER(value) printf("%s %g\n", #value, (double)(value))
#define FENCE 12345.0

int main(void) {
    const char *states[] = MECP_STATE_NAMES, *controls[] = MECP_CONTROL_NAMES;
    printf("MECP_MODEL_NAME %s\nMECP_MODEL_HASH %s\n", MECP_MODEL_NAME, MECP_MODEL_HASH);
    for (int i = 0; i < MECP_STATES; i++) printf("MECP_STATE_NAMES %s\n", states[i]);
    for (int i = 0; i < MECP_CONTROLS; i++) printf("MECP_CONTROL_NAMES %s\n", controls[i]);
    NUMBER(MECP_FINAL_TIME);
    NUMBER(MECP_CONTROL_PERIOD);
    NUMBER(MECP_CAN_REFINE);
    NUMBER(MECP_MEMORY);
    const enum mecp_status statuses[] = {
        MECP_OK,      MECP_NOT_FINITE, MECP_TOO_EARLY,          MECP_FINISHED,    MECP_OUTSIDE_TRAINING,
        MECP_LIMITED, MECP_CAPPED,     MECP_REFINEMENT_DROPPED, MECP_NOT_OPTIMAL,
    };
    for (size_t i = 0; i < sizeof statuses / sizeof *statuses; i++) NUMBER(statuses[i]);
    NUMBER(sizeof(mecp_request));
    NUMBER(offsetof(mecp_request, time_to_go));
    NUMBER(offsetof(mecp_request, state));
    NUMBER(sizeof(mecp_reply));
    NUMBER(offsetof(mecp_reply, status));
    NUMBER(offsetof(mecp_reply, residual));
    NUMBER(offsetof(mecp_reply, locally_optimal));
    NUMBER(offsetof(mecp_reply, control));
    NUMBER(sizeof(mecp_memory));
    NUMBER(offsetof(mecp_memory, values));
    NUMBER(mecp_self_test());
    puts("");

    struct {
        mecp_reply reply;
        double behind_reply;
        mecp_memory memory;
        double behind_memory;
    } runs[2] = {{.behind_reply = FENCE, .behind_memory = FENCE},
                 {.behind_reply = FENCE, .behind_memory = FENCE}};
    mecp_request request;
    while (fread(&request, sizeof request, 1, stdin) == 1) {
        mecp_step(&request, &runs[0].reply, &runs[0].memory);
        mecp_refined_step(&request, &runs[1].reply, &runs[1].memory);
        for (int refined = 0; refined < 2; refined++) {
            const mecp_reply *reply = &runs[refined].reply;
            if (runs[refined].behind_reply != FENCE || runs[refined].behind_memory != FENCE) return 1;
            printf("%g %.17g %g", reply->status, reply->residual, reply->locally_optimal);
            for (int i = 0; i < MECP_CONTROLS; i++) printf(" %.17g", reply->control[i]);
            puts("");
        }
    }
}
