#include <math.h>
#include <stdbool.h>

#include "mecp.h"

typedef struct {
    mecp_request request;
    int status[2]; /* of the plain step, and of the refined */
    double control[2][MECP_CONTROLS];
} vector;

/* Generated: VECTORS, which are one run, and a TOLERANCE for each control. */
#include "vectors.h"

static bool agrees(const mecp_reply *reply, int status, const double *control) {
    bool same = reply->status == status;
    for (int index = 0; index < MECP_CONTROLS; index++) {
        same = same && fabs(reply->control[index] - control[index]) <= TOLERANCE[index];
    }
    return same;
}

int mecp_self_test(void) {
    mecp_memory memory[2] = {{{0}}, {{0}}};
    for (unsigned index = 0; index < sizeof VECTORS / sizeof *VECTORS; index++) {
        const vector *stored = &VECTORS[index];
        for (int refined = 0; refined < 2; refined++) {
            mecp_reply reply;
            (refined ? mecp_refined_step : mecp_step)(&stored->request, &reply, &memory[refined]);
            if (!agrees(&reply, stored->status[refined], stored->control[refined])) {
                return (int)index + 1;
            }
        }
    }
    return 0;
}
