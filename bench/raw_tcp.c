// The limit: lock-step rounds over raw loopback TCP, a process per node, with no computing.
// Usage: raw_tcp NODES ROUNDS BYTES < links, a "from to" a line. Prints the seconds taken.
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { MOST_LINKS = 4096, MOST_BYTES = 65536 };
static struct { int from, to, tail, head; } links[MOST_LINKS];
static char message[MOST_BYTES];

static void check(int holds) {
    if (!holds) {
        perror("raw_tcp");
        exit(1);
    }
}

static void run_node(int node, int count, int rounds, int bytes) {
    static int tails[MOST_LINKS], heads[MOST_LINKS];
    int outs = 0, ins = 0;
    for (int link = 0; link < count; link++) {
        if (links[link].from == node) tails[outs++] = links[link].tail;
        if (links[link].to == node) heads[ins++] = links[link].head;
    }
    for (int round = 0; round < rounds; round++) {
        for (int out = 0; out < outs; out++) check(send(tails[out], message, bytes, 0) == bytes);
        for (int in = 0; in < ins; in++) check(recv(heads[in], message, bytes, MSG_WAITALL) == bytes);
    }
}

int main(int argc, char **argv) {
    check(argc == 4 && atoi(argv[3]) <= MOST_BYTES);
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    struct sockaddr *name = (struct sockaddr *)&address;
    socklen_t length = sizeof address;
    int listener = socket(AF_INET, SOCK_STREAM, 0), count = 0, on = 1, gate[2], status;
    check(!bind(listener, name, length) && !listen(listener, 1) && !getsockname(listener, name, &length) && !pipe(gate));
    for (; count < MOST_LINKS && scanf("%d %d", &links[count].from, &links[count].to) == 2; count++) {
        int tail = links[count].tail = socket(AF_INET, SOCK_STREAM, 0);
        check(!connect(tail, name, length) && !setsockopt(tail, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on));
        check((links[count].head = accept(listener, NULL, NULL)) >= 0);
    }
    for (int node = 0; node < atoi(argv[1]); node++) {
        if (fork() == 0) {
            close(gate[1]);
            check(read(gate[0], message, 1) == 0);
            run_node(node, count, atoi(argv[2]), atoi(argv[3]));
            _exit(0);
        }
    }
    struct timespec start, end;
    clock_gettime(CLOCK_MONOTONIC, &start);
    close(gate[1]);
    while (wait(&status) > 0) check(status == 0);
    clock_gettime(CLOCK_MONOTONIC, &end);
    printf("%f\n", end.tv_sec - start.tv_sec + 1e-9 * (end.tv_nsec - start.tv_nsec));
}
