/* A protocol sampler. With no argument it sends binary blocks as fast as a pipe takes them; with one, it burns that
   many microseconds of processor time on each sample and sends text. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "../../examples/samplers/project.h"

static double processor_time(void) {
    struct timespec now;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &now);
    return now.tv_sec * 1e6 + now.tv_nsec / 1e3;
}

int main(int argc, char **argv) {
    static double block[8192];
    char line[256];
    uint64_t count, state, id;
    while (fgets(line, sizeof line, stdin) &&
           sscanf(line, "need %" SCNu64 " %" SCNu64 " %" SCNu64, &count, &state, &id) == 3) {
        if (argc > 1) {
            while (count--) {
                for (double end = processor_time() + atof(argv[1]); processor_time() < end;) {}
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
