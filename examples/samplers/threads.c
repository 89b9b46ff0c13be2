/* A simulator with many threads that runs streamci as its own child, and hears of its decision and its warnings.
   cc -O2 -pthread threads.c -o threads -lm
   ./threads streamci serve --stdio --in-flight 64 --events - --threshold 5 */
#include <inttypes.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "project.h"

struct request {
    uint64_t count, state, id;
};

static FILE *replies;
static pthread_mutex_t replying = PTHREAD_MUTEX_INITIALIZER;

/* A thread for each request. --in-flight limits how many there are. */
static void *answer(void *argument) {
    struct request *request = argument;
    double *days = malloc(request->count * sizeof *days);
    for (uint64_t run = 0; days && run < request->count; run++) days[run] = project_days(&request->state);

    pthread_mutex_lock(&replying);
    if (replies) {
        if (!days) fputs("error out of memory\n", replies);
        for (uint64_t run = 0; days && run < request->count; run++) fprintf(replies, "%.17g\n", days[run]);
        fprintf(replies, "end %" PRIu64 "\n", request->id);
        fflush(replies);
    }
    pthread_mutex_unlock(&replying);
    free(days);
    free(request);
    return NULL;
}

int main(int argc, char **argv) {
    int up[2], down[2], exit_status;
    if (argc < 2 || pipe(up) || pipe(down)) return 2;
    if (fork() == 0) {
        dup2(down[0], STDIN_FILENO);
        dup2(up[1], STDOUT_FILENO);
        close(down[0]), close(down[1]), close(up[0]), close(up[1]);
        execvp(argv[1], argv + 1);
        perror(argv[1]);
        _exit(127);
    }
    close(down[0]), close(up[1]);
    /* The run may end while a thread is still at work. Its reply then goes nowhere, and must not kill us. */
    signal(SIGPIPE, SIG_IGN);
    FILE *requests = fdopen(up[0], "r");
    replies = fdopen(down[1], "w");

    char *line = NULL;
    size_t room = 0;
    struct request next;
    while (getline(&line, &room, requests) > 0) {
        if (sscanf(line, "need %" SCNu64 " %" SCNu64 " %" SCNu64, &next.count, &next.state, &next.id) == 3) {
            pthread_t thread;
            struct request *copy = malloc(sizeof next);
            if (!copy || pthread_create(&thread, NULL, answer, memcpy(copy, &next, sizeof next))) return 1;
            pthread_detach(thread);
        } else if (strncmp(line, "event ", 6) == 0) {
            fputs(line + 6, stdout); /* A real simulator would hand this to its JSON library. */
        }
    }
    pthread_mutex_lock(&replying);
    fclose(replies);
    replies = NULL;
    pthread_mutex_unlock(&replying);
    return wait(&exit_status) > 0 && WIFEXITED(exit_status) ? WEXITSTATUS(exit_status) : 1;
}
