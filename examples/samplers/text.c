/* cc -O2 text.c -o text -lm && streamci run --abs-tol 0.01 -- ./text */
#include <inttypes.h>
#include <stdio.h>

#include "project.h"

int main(void) {
    char line[256];
    uint64_t count, state, id;
    while (fgets(line, sizeof line, stdin) &&
           sscanf(line, "need %" SCNu64 " %" SCNu64 " %" SCNu64, &count, &state, &id) == 3) {
        while (count--) printf("%.17g\n", project_days(&state));
        printf("end %" PRIu64 "\n", id);
        fflush(stdout);
    }
    return 0;
}
