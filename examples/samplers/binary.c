/* cc -O2 binary.c -o binary -lm && streamci run --abs-tol 0.002 -- ./binary
   For little-endian machines, as the doubles go out as they lie in memory. */
#include <inttypes.h>
#include <stdio.h>

#include "project.h"

int main(void) {
    char line[256];
    uint64_t count, state, id;
    while (fgets(line, sizeof line, stdin) &&
           sscanf(line, "need %" SCNu64 " %" SCNu64 " %" SCNu64, &count, &state, &id) == 3) {
        printf("binary %" PRIu64 "\n", count);
        while (count--) {
            double days = project_days(&state);
            fwrite(&days, sizeof days, 1, stdout);
        }
        printf("end %" PRIu64 "\n", id);
        fflush(stdout);
    }
    return 0;
}
