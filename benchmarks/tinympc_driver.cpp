// TinyMPC's solver, as functions that an emulator can call with no operating system.
#include <stddef.h>

#include "tinympc/admm.cpp"

// With dynamic sizes it allocates in every iteration. A free list for each size serves that best.
enum { GRAIN = 16, SIZES = 1024, POOL = 1 << 20 };
alignas(GRAIN) static char pool[POOL];
static char *unused = pool;
static void *freed[SIZES];

extern "C" void *malloc(size_t bytes) {
    size_t size = bytes / GRAIN + 1;
    if (size >= SIZES || unused + GRAIN * (size + 1) > pool + POOL) __builtin_trap();
    if (void *block = freed[size]) {
        freed[size] = *(void **)block;
        return block;
    }
    char *block = unused + GRAIN;
    *(size_t *)unused = size;
    unused = block + GRAIN * size;
    return block;
}

extern "C" void free(void *block) {
    if (!block) return;
    size_t size = *(size_t *)((char *)block - GRAIN);
    *(void **)block = freed[size];
    freed[size] = block;
}

// Eigen's way to fail without exceptions, and the adaptive penalty, which is off.
void *operator new(size_t) { __builtin_trap(); }
void benchmark_rho_adaptation(RhoAdapter *, const tinyMatrix &, const tinyMatrix &,
                              const tinyMatrix &, const tinyMatrix &, const tinyMatrix &,
                              const tinyMatrix &, TinyCache *, TinyWorkspace *, int,
                              RhoBenchmarkResult *) { __builtin_trap(); }
void update_matrices_with_derivatives(TinyCache *, tinytype) { __builtin_trap(); }

static TinySolution solution;
static TinySettings settings;
static TinyCache cache;
static TinyWorkspace work;
static TinySolver solver = {&solution, &settings, &cache, &work};

typedef Map<const Matrix<double, Dynamic, Dynamic, RowMajor>> Given;

template <typename Target> static void take(const double *&next, Target &target) {
    Given given(next + 2, Index(next[0]), Index(next[1]));
    target.resize(given.rows(), given.cols());
    for (Index i = 0; i < given.rows(); i++) {
        for (Index j = 0; j < given.cols(); j++) target(i, j) = given(i, j);
    }
    next += 2 + given.size();
}

// The matrices of the generated tiny_data.cpp in its order, each as rows, columns and entries.
extern "C" void peer_start(const double *next, int iterations) {
    [&next](auto &...matrices) { (take(next, matrices), ...); }(
        solution.x, solution.u, cache.Kinf, cache.Pinf, cache.Quu_inv, cache.AmBKt, cache.C1,
        cache.C2, work.x, work.u, work.q, work.r, work.p, work.d, work.v, work.vnew, work.z,
        work.znew, work.g, work.y, work.Q, work.R, work.Adyn, work.Bdyn, work.x_min, work.x_max,
        work.u_min, work.u_max, work.Xref, work.Uref, work.Qu);
    work.nx = work.x.rows(), work.nu = work.u.rows(), work.N = work.x.cols();
    cache.rho = 1;
    settings.max_iter = iterations, settings.check_termination = iterations + 1;
    settings.en_state_bound = settings.en_input_bound = 1;
}

// The workspace is kept, which is TinyMPC's warm start.
extern "C" void peer_step(const double *state) {
    for (int i = 0; i < work.nx; i++) work.x(i, 0) = state[i];
    solve(&solver);
}

// Whether the whole plan is the one expected, knot by knot: a command alone may be at its limit.
extern "C" int peer_agrees(const double *expected, const double *tolerance) {
    bool agrees = true;
    auto compare = [&](const auto &plan) {
        for (Index i = 0; i < plan.size(); i++) agrees &= fabs(plan(i) - *expected++) < *tolerance++;
    };
    compare(solution.x), compare(solution.u);
    return agrees;
}

int main() {}
