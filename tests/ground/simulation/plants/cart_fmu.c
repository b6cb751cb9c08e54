/* A cart as a co-simulation FMU of both FMI 2 and FMI 3, exact but for the habits that it is given.
 *
 * Its acceleration is force/mass + ramp*time. With `inner` above zero it moves only in whole steps
 * of that, and with `constant` it fails if a communication step differs from the first.
 */
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

enum { X, V, FORCE, TIME, MASS, SITE, RAMP, INNER, CONSTANT, EVENT, DISCARD, END, MUTE, FIRST, ALL };
enum { OK, DISCARDED = 2, ERROR };

static void *make(void) {
    double *v = calloc(ALL, sizeof *v);
    v[MASS] = 1;
    printf("cart: instantiated\n");
    return v;
}

static void move(double *v, double h) {
    double a = v[FORCE] / v[MASS] + v[RAMP] * v[TIME];
    v[X] += h * (v[V] + h * (a / 2 + h * v[RAMP] / 6));
    v[V] += h * (a + h * v[RAMP] / 2);
    v[TIME] += h;
}

static bool passes(const double *v, int moment, double end) {
    return v[TIME] < v[moment] - 1e-9 && v[moment] <= end + 1e-9;
}

static int step(double *v, double now, double size, bool *ending, bool *early) {
    double end = now + size;
    if (!v[FIRST]) {
        v[FIRST] = size;
        printf("cart: stepping, with no line end");
    }
    if (size <= 0 || (v[CONSTANT] && size != v[FIRST])) return ERROR;
    if (!v[INNER] && fabs(now - v[TIME]) > 1e-9) return ERROR;
    if (passes(v, DISCARD, end)) return move(v, v[DISCARD] - v[TIME]), DISCARDED;
    if ((*ending = passes(v, END, end))) end = v[END];
    if ((*early = passes(v, EVENT, end))) end = v[EVENT];
    if (!v[INNER]) move(v, end - v[TIME]);
    while (v[INNER] && v[TIME] + v[INNER] < end + 1e-9) move(v, v[INNER]);
    return OK;
}

__attribute__((destructor)) static void unloaded(void) { printf("cart: unloaded\n"); }

void *fmi2Instantiate(void) { return make(); }
void *fmi3InstantiateCoSimulation(void) { return make(); }
void fmi2FreeInstance(double *v) { free(v); }
void fmi3FreeInstance(double *v) { free(v); }

int fmi2SetupExperiment(double *v, int tolerant, double tolerance, double start) {
    v[TIME] = start;
    return OK;
}

int fmi3EnterInitializationMode(double *v, bool tolerant, double tolerance, double start) {
    return fmi2SetupExperiment(v, tolerant, tolerance, start);
}

int fmi2GetReal(double *v, const unsigned *r, size_t n, double *x) {
    for (size_t i = 0; i < n; i++) x[i] = r[i] == TIME && v[MUTE] ? 0 : v[r[i]];
    return OK;
}

int fmi2SetReal(double *v, const unsigned *r, size_t n, double *x) {
    for (size_t i = 0; i < n; i++) v[r[i]] = x[i];
    return OK;
}

int fmi3GetFloat64(double *v, unsigned *r, size_t n, double *x) { return fmi2GetReal(v, r, n, x); }
int fmi3SetFloat64(double *v, unsigned *r, size_t n, double *x) { return fmi2SetReal(v, r, n, x); }

int fmi2DoStep(double *v, double now, double size) {
    bool ending = false, early = false;
    int status = step(v, now, size, &ending, &early);
    return ending ? DISCARDED : status;
}

int fmi2GetRealStatus(double *v, int kind, double *time) { return *time = v[TIME], OK; }

int fmi2GetBooleanStatus(double *v, int kind, int *ended) {
    return *ended = v[END] && v[TIME] >= v[END] - 1e-9, OK;
}

int fmi3DoStep(double *v, double now, double size, bool final, bool *event, bool *ending,
               bool *early, double *reached) {
    int status = step(v, now, size, ending, early);
    if (!v[MUTE]) *reached = v[TIME];
    return status;
}
