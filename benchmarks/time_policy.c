/* Prints an exported policy's seconds for each decision on the measurements in standard input. */
#include <stdio.h>
#include <time.h>

#define INVERTER_POLICY_HEADER
#include "policy.c"

enum { MOST_STEPS = 2000, REPEATS = 100 };

int main(void)
{
    static inverter_measurement measured[MOST_STEPS][3];
    size_t steps = fread(measured, sizeof measured[0], MOST_STEPS, stdin);
    inverter_policy_state state;
    int modes[3], switches[6];
    clock_t started = clock();
    for (int repeat = 0; repeat < REPEATS; repeat++) {
        inverter_policy_reset(&state);
        for (size_t step = 0; step < steps; step++) inverter_policy_step(&state, measured[step], modes, switches);
    }
    printf("%g\n", (double)(clock() - started) / CLOCKS_PER_SEC / REPEATS / (double)steps);
    return 0;
}
