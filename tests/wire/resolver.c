/* Preloaded, it answers for names that end in .test, to Python and libzmq alike, from a file of that name in $HOSTS.
   An empty file means that the name is unknown. While there is no file, there is no answer. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int getaddrinfo(const char *host, const char *service, const struct addrinfo *hints, struct addrinfo **answer) {
    __typeof__(getaddrinfo) *real = dlsym(RTLD_NEXT, "getaddrinfo");
    if (!host || !strstr(host, ".test")) return real(host, service, hints, answer);
    char path[4096], address[64];
    snprintf(path, sizeof path, "%s/%s", getenv("HOSTS"), host);
    FILE *file;
    while (!(file = fopen(path, "r"))) usleep(10000);
    int is_known = fscanf(file, "%63s", address) == 1;
    fclose(file);
    return is_known ? real(address, service, hints, answer) : EAI_NONAME;
}
