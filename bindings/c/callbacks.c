/* Go cannot call a C function by its address, so it calls the program's through these. */
#include <string.h>

#include "exports.h"

static __thread struct task *running __attribute__((tls_model("initial-exec")));

/* A child of fork that returns from the program's function must not go on in the Go runtime. */
static int returned(int code) {
    if (forked) exit_at_once(1);
    return code;
}

static int reserve(unsigned char **memory, size_t *capacity, size_t size) {
    if (size <= *capacity && *memory) return 1;
    unsigned char *larger = realloc(*memory, 2 * size + 1);
    if (!larger) return 0;
    *memory = larger;
    *capacity = 2 * size;
    return 1;
}

int run_task(struct task *task, const char *bytes, size_t size) {
    if (!reserve(&task->copy, &task->copy_capacity, size)) return FTRUN_ERR_OTHER;
    if (size > 0) memcpy(task->copy, bytes, size);
    task->spawned_size = 0;
    running = task;
    int code = task->pool ? task->pool->run(task->copy, size, task->result, task->pool->context)
                          : task->search->run(task->copy, size, task->search->context);
    running = NULL;
    return returned(code);
}

int ftrun_pool_spawn(const void *bytes, size_t size) {
    enum { MOST_BYTES = 256 << 20 };
    struct task *task = running;
    uint64_t length = size;
    if (forked) return refuse_after_fork();
    if (!task || (!bytes && size > 0) || size > MOST_BYTES ||
        !reserve(&task->spawned, &task->spawned_capacity, task->spawned_size + sizeof length + size)) {
        return go_refuse_spawn(task != NULL, or_null(bytes), size);
    }
    unsigned char *end = task->spawned + task->spawned_size;
    memcpy(end, &length, sizeof length);
    if (size > 0) memcpy(end + sizeof length, bytes, size);
    task->spawned_size += sizeof length + size;
    return FTRUN_SUCCESS;
}

void combine_results(const ftrun_pool_job *job, void *result, const void *other) {
    job->combine(result, other, job->context);
    returned(0);
}

void call_user_function(ftrun_user_function *function, void *in, void *inout, int count, ftrun_datatype datatype) {
    function(in, inout, &count, &datatype);
    returned(0);
}

int init_block(const ftrun_checkpoint_job *job, int block, void *data) {
    return job->init ? returned(job->init(block, data, job->context)) : 0;
}

int call_work(work_function work, ftrun_state state, const ftrun_checkpoint_job *job) { return returned(work(state, job->context)); }
