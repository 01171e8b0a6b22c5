/* libFuzzer's entry. It passes over flags that start with two dashes, such as --target=NAME. */
#include "jepsen/fuzz/target.h"

int choose_target(const int *count, char ***arguments) __asm__("LLVMFuzzerInitialize");
int run_target(const uint8_t *data, size_t size) __asm__("LLVMFuzzerTestOneInput");

static const Target *target;

int choose_target(const int *count, char ***arguments)
{
    static const char flag[] = "--target=";
    const char *name = "";

    for (int i = 1; i < *count; i++) {
        if (strncmp((*arguments)[i], flag, strlen(flag)) == 0) {
            name = (*arguments)[i] + strlen(flag);
        }
    }
    target = target_find(name);
    return 0;
}

int run_target(const uint8_t *data, size_t size)
{
    target->run(bytes_of(data, size));
    return 0;
}
