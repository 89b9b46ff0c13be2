/* A simulator that stays in charge, and runs streamci as its own child.
   cc -O2 embed.c -o embed -lm && ./embed streamci serve --stdio --abs-tol 0.01 --state run.json */
#include <inttypes.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "project.h"

int main(int argc, char **argv) {
    int up[2], down[2], exit_status;
    if (argc < 2 || pipe(up) || pipe(down)) return 2;
    if (fork() == 0) {
        dup2(down[0], STDIN_FILENO);
        dup2(up[1], STDOUT_FILENO);
        close(down[1]);
        close(up[0]);
        execvp(argv[1], argv + 1);
        perror(argv[1]);
        _exit(127);
    }
    close(down[0]);
    close(up[1]);
    FILE *requests = fdopen(up[0], "r"), *replies = fdopen(down[1], "w");

    char line[256], status[16];
    uint64_t count, state, id;
    double mean, half_width;
    while (fgets(line, sizeof line, requests)) {
        if (sscanf(line, "need %" SCNu64 " %" SCNu64 " %" SCNu64, &count, &state, &id) == 3) {
            while (count--) fprintf(replies, "%.17g\n", project_days(&state));
            fprintf(replies, "end %" PRIu64 "\n", id);
            fflush(replies);
        } else if (sscanf(line, "done %15s %lf %lf", status, &mean, &half_width) == 3) {
            printf("%s: %.17g +- %g days\n", status, mean, half_width);
        }
    }
    return wait(&exit_status) > 0 && WIFEXITED(exit_status) ? WEXITSTATUS(exit_status) : 1;
}
