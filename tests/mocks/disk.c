// A library for LD_PRELOAD that makes one folder behave as a slow or failing disk does.
//
//   DISK           the folder's full path
//   DISK_SYNC_MS   how long each sync takes
//   DISK.stall     while this file exists, every read, write and sync there waits
//   DISK.broken    while this file exists, syncing a folder fails
//   DISK.durable   gets the path of every name that a power cut would no longer take away

#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static int is_set(const char *ending) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s.%s", getenv("DISK"), ending);
    return access(path, F_OK) == 0;
}

// Says whether `file` is on the disk, and if so gives its path once the disk answers.
static int reach(int file, char path[PATH_MAX]) {
    char link[32];
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    const ssize_t length = readlink(link, path, PATH_MAX - 1);
    if (length < 0) return 0;
    path[length] = 0;
    const size_t prefix = strlen(getenv("DISK"));
    if (strncmp(path, getenv("DISK"), prefix) != 0 || (path[prefix] && path[prefix] != '/')) return 0;
    while (is_set("stall")) usleep(5000);
    return 1;
}

ssize_t read(int file, void *bytes, size_t count) {
    char path[PATH_MAX];
    reach(file, path);
    return syscall(SYS_read, file, bytes, count);
}

ssize_t write(int file, const void *bytes, size_t count) {
    char path[PATH_MAX];
    reach(file, path);
    return syscall(SYS_write, file, bytes, count);
}

int fsync(int file) {
    char path[PATH_MAX], record[PATH_MAX];
    if (!reach(file, path)) return syscall(SYS_fsync, file);
    if (getenv("DISK_SYNC_MS")) usleep(1000 * atoi(getenv("DISK_SYNC_MS")));
    DIR *folder = opendir(path);
    if (!folder) return 0;
    if (is_set("broken")) return closedir(folder), errno = EIO, -1;
    snprintf(record, sizeof record, "%s.durable", getenv("DISK"));
    FILE *durable = fopen(record, "a");
    for (const struct dirent *entry; (entry = readdir(folder));) fprintf(durable, "%s/%s\n", path, entry->d_name);
    fclose(durable);
    return closedir(folder);
}
