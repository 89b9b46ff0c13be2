/* The model of ../project.py, for the C examples. Its true mean is 5.8. */
#include <math.h>
#include <stdint.h>

/* SplitMix64. Unlike rand(), it is the same everywhere, and its streams from different seeds look unrelated. */
static double uniform(uint64_t *state) {
    uint64_t z = *state += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return ((z ^ z >> 31) >> 11) * 0x1p-53;
}

static double project_days(uint64_t *state) {
    double design = -2 * log(1 - uniform(state));
    double build = -3 * log(1 - uniform(state));
    double buy = -2 * log(1 - uniform(state));
    return design + fmax(build, buy);
}
