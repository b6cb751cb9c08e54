/* The guidance of one mecp model, for flight software of your own. Link libmecp.a and libm.
 *
 * No function allocates, blocks, recurses or keeps state of its own, so any thread may call them.
 */
#ifndef MECP_H
#define MECP_H

#include "mecp_model.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    double time_to_go;
    double state[MECP_STATES]; /* in the order of MECP_STATE_NAMES */
} mecp_request;

typedef struct {
    double status;                 /* an enum mecp_status */
    double residual;               /* of the shooting equations; NaN without refinement */
    double locally_optimal;        /* 1 if the refined plan passed the conjugate test */
    double control[MECP_CONTROLS]; /* finite and within limits, whatever the status */
} mecp_reply;

/* What the guidance remembers within a run. Set it to zero at the start of each. */
typedef struct {
    double values[MECP_MEMORY];
} mecp_memory;

/* The network's command, guarded. Hold it for MECP_CONTROL_PERIOD. */
void mecp_step(const mecp_request *request, mecp_reply *reply, mecp_memory *memory);

/* The same, corrected by Newton's method. Without MECP_CAN_REFINE it is mecp_step. */
void mecp_refined_step(const mecp_request *request, mecp_reply *reply, mecp_memory *memory);

/* 0 if both steps give the commands that the workstation computed when it made this library;
 * otherwise the number, from 1, of the first stored vector that differs. */
int mecp_self_test(void);

#ifdef __cplusplus
}
#endif

#endif
