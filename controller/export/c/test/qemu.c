/* Start-up code and measurements for QEMU's mps2-an500 and mps2-an386, a Cortex-M7 and an M4. Output goes
   through semihosting. */
#include <stdint.h>
#include <stdio.h>
#include <unistd.h>

#include "qemu.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88)
#define TIMER_CONTROL REGISTER(0x40000000)
#define TIMER_VALUE REGISTER(0x40000004) /* counts down */
#define TIMER_RELOAD REGISTER(0x40000008)

#define PAINT 0xA5C35A3Cu
#define PAINTED_WORDS 8192
#define CALIBRATION_LOOPS 1000000u

extern uint32_t data_source[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];
void initialise_monitor_handles(void);
int main(void);
void reset_handler(void);

static uint32_t calibration_ticks, began;
static volatile uint32_t *stack_mark;

/* Under -icount the timer advances with each instruction. A loop of known length gives the ratio. */
static void calibrate(void)
{
    uint32_t left = CALIBRATION_LOOPS;
    TIMER_RELOAD = TIMER_VALUE = UINT32_MAX;
    TIMER_CONTROL = 1;
    began = TIMER_VALUE;
    __asm__ volatile("1: subs %0, #1\n bne 1b" : "+r"(left) : : "cc");
    calibration_ticks = began - TIMER_VALUE;
}

void start_measuring(void)
{
    __asm__ volatile("mov %0, sp" : "=r"(stack_mark));
    for (int i = 1; i <= PAINTED_WORDS; i++) stack_mark[-i] = PAINT;
    began = TIMER_VALUE;
}

void stop_measuring(int step, int iterations)
{
    const uint64_t ticks = began - TIMER_VALUE;
    int words = PAINTED_WORDS;
    while (words > 0 && stack_mark[-words] == PAINT) words--;
    printf("step %d: %d iterations, %lu emulated instructions, %d bytes of stack\n", step, iterations,
           (unsigned long)(ticks * 2 * CALIBRATION_LOOPS / calibration_ticks), 4 * words);
}

/* Not inlined, so that no floating-point instruction can come before the unit is on. */
__attribute__((noinline)) static void run(void)
{
    int status;
    for (uint32_t *from = data_source, *to = data_start; to < data_end;) *to++ = *from++;
    for (uint32_t *to = bss_start; to < bss_end;) *to++ = 0;
    initialise_monitor_handles();
    calibrate();
    status = main();
    fflush(stdout);
    _exit(status);
}

void reset_handler(void)
{
    COPROCESSOR_ACCESS |= 0xFu << 20;
    __asm__ volatile("dsb\n isb");
    run();
}

static void fault_handler(void)
{
    static const char message[] = "FAILED: the processor faulted\n";
    write(STDERR_FILENO, message, sizeof message - 1);
    _exit(2);
}

/* The other faults are disabled, so they arrive as a hard fault. */
__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[3])(void);
} vectors = {stack_top, {reset_handler, fault_handler, fault_handler}};
