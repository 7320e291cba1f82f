/* The part of a phase that runs for every message, and so must not enter Go. */
#include <string.h>

#include "exports.h"

struct outbox outbox = {.owners = 1};

/* This equals outbox.owners on the thread that owns the outbox. */
static __thread uint64_t owner __attribute__((tls_model("initial-exec")));

void own_outbox(void) { owner = outbox.owners; }

int owns_outbox(void) { return owner == __atomic_load_n(&outbox.owners, __ATOMIC_RELAXED); }

static inline int on_time(void) { return __atomic_load_n(&outbox.on_time, __ATOMIC_RELAXED); }

/* The empty statement keeps the compiler from joining two of these. */
static inline void copy_word(unsigned char *to, const unsigned char *from) {
    uint64_t word;
    memcpy(&word, from, 8);
    __asm__("" : "+r"(word));
    memcpy(to, &word, 8);
}

/* A call of memcpy would take longer than the rest of a send. The program has just written the message,
 * most likely in words, and a wider load would have to wait until those stores are done. */
static inline void copy_message(unsigned char *to, const unsigned char *from, size_t size) {
    if (size - 8 <= 8) {
        copy_word(to, from), copy_word(to + size - 8, from + size - 8);
    } else if (size == 4) {
        memcpy(to, from, 4);
    } else if (size % 8 == 0 && size <= 64) {
        for (size_t i = 0; i < size; i += 8) copy_word(to + i, from + i);
    } else {
        memcpy(to, from, size);
    }
}

/* Apart, this costs the fast path no saved registers. */
__attribute__((noinline, cold)) static int send_through_go(const void *message, size_t size, int dest, ftrun_comm comm) {
    return ENTER_GO(go_phase_send(or_null(message), size, dest, comm));
}

int ftrun_phase_send(const void *message, size_t size, int dest, ftrun_comm comm) {
    if (owns_outbox() && on_time() && (unsigned)dest < (unsigned)outbox.ranks && comm == FTRUN_COMM_WORLD && message) {
        struct outgoing *to = &outbox.to[dest];
        unsigned char *next = to->next;
        /* An empty message wraps around, and so goes to Go. */
        if (size - 1 < (size_t)(to->limit - next)) {
            if (next == to->start) {
                to->size = size;
                outbox.listed[outbox.listed_count++] = dest;
            }
            if (size == to->size) {
                to->next = next + size;
                copy_message(next, message, size);
                return FTRUN_SUCCESS;
            }
        }
    }
    return send_through_go(message, size, dest, comm);
}

int handle_run(ftrun_handler *handler, uintptr_t context, int source, const unsigned char *messages, size_t size, int count) {
    for (int i = 0; i < count; i++, messages += size) {
        int code = handler(source, messages, size, (void *)context);
        if (code == 0 && on_time()) continue;
        /* A child of fork is never on time, and must not go on in the Go runtime. */
        if (forked) exit_at_once(1);
        /* What a slow handler has sent must not wait for the whole run. */
        if (code == 0) code = go_phase_flush();
        if (code != 0) return code;
    }
    return 0;
}
