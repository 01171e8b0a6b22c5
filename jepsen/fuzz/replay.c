/* fuzz_replay TARGET FILE...: runs each input, and then mutations that follow from its bytes. */
#include "engine/tests/dice.h"
#include "jepsen/fuzz/target.h"
#include "wal/base/memory.h"

#include <stdio.h>

#define INPUT_BYTES_MAX (64 * KIB)
#define EDITS_MAX 4

static void edit(Dice *dice, Buffer *input)
{
    static const uint8_t edges[] = {0,    1,    0x7f, 0x80, 0x90, 0xc0,
                                    0xc6, 0xcf, 0xdd, 0xff, '"',  '\n'};
    size_t place = roll(dice, input->size);

    switch (roll(dice, 5)) {
    case 0:
        input->data[place] ^= (uint8_t)(1U << roll(dice, 8));
        break;
    case 1:
        input->data[place] = edges[roll(dice, sizeof edges)];
        break;
    case 2:
        input->data[place] = input->data[roll(dice, input->size)];
        break;
    case 3:
        input->size--;
        memmove(input->data + place, input->data + place + 1, input->size - place);
        break;
    default:
        input->data[place] = (uint8_t)roll(dice, 256);
        break;
    }
}

static void replay(const Target *target, Bytes original)
{
    Dice dice = {XXH3_64bits(original.data, original.size)};

    target->run(original);
    for (unsigned i = 0; i < target->mutations && original.size > EDITS_MAX; i++) {
        Buffer input = {0};

        buffer_append(&input, original);
        for (uint64_t left = 1 + roll(&dice, EDITS_MAX); left > 0; left--) {
            edit(&dice, &input);
        }
        input.data = memory_resize(input.data, input.size, 1);
        target->run(buffer_bytes(&input));
        buffer_free(&input);
    }
}

int main(int count, char **arguments)
{
    static uint8_t input[INPUT_BYTES_MAX];

    if (count < 3) {
        (void)fprintf(stderr, "usage: fuzz_replay TARGET FILE...\n");
        return 2;
    }
    for (int i = 2; i < count; i++) {
        FILE *file = fopen(arguments[i], "rbe");

        (void)fprintf(stderr, "%s\n", arguments[i]);
        ASSERT(file != NULL);
        size_t size = fread(input, 1, sizeof input, file);
        ASSERT(feof(file));
        (void)fclose(file);
        replay(target_find(arguments[1]), bytes_of(input, size));
    }
    return 0;
}
