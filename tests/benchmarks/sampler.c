/* A protocol sampler. With no argument it sends binary blocks as fast as a pipe takes them; with one, it sends text,
   and spins for 1 ms a sample by the "wall" clock or by the "processor" clock. */
#include <inttypes.h>
#include <stdio.h>
#include <time.h>

#include "../../examples/samplers/project.h"

static double milliseconds(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

int main(int argc, char **argv) {
    static double block[8192];
    char line[256];
    uint64_t count, state, id;
    while (fgets(line, sizeof line, stdin) &&
           sscanf(line, "need %" SCNu64 " %" SCNu64 " %" SCNu64, &count, &state, &id) == 3) {
        if (argc > 1) {
            clockid_t clock = argv[1][0] == 'w' ? CLOCK_MONOTONIC : CLOCK_PROCESS_CPUTIME_ID;
            while (count--) {
                for (double end = milliseconds(clock) + 1; milliseconds(clock) < end;) {}
                printf("%.17g\n", project_days(&state));
            }
        } else {
            printf("binary %" PRIu64 "\n", count);
            for (uint64_t size; (size = count < 8192 ? count : 8192); count -= size) {
                for (uint64_t i = 0; i < size; i++) block[i] = uniform(&state);
                fwrite(block, sizeof *block, size, stdout);
            }
        }
        printf("end %" PRIu64 "\n", id);
        fflush(stdout);
    }
    return 0;
}
