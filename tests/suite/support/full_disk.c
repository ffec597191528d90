/* Preloaded into a process, this fills its disk while the file `disk-is-full` is in the current
   folder: SQLite can rewrite a file, and cannot grow one. Mounting a small disk would need root. */
#define _GNU_SOURCE
#include <errno.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

ssize_t pwrite64(int file, const void *bytes, size_t count, off64_t offset) {
    struct stat64 status;
    if (access("disk-is-full", F_OK) == 0 && fstat64(file, &status) == 0 &&
        offset + (off64_t)count > status.st_size) {
        errno = ENOSPC;
        return -1;
    }
    return syscall(SYS_pwrite64, file, bytes, count, offset);
}
