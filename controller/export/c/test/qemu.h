/* Measuring a step on QEMU's mps2 boards. The counts are of emulated instructions, and are not timings. */
#ifndef DDSMPC_QEMU_H
#define DDSMPC_QEMU_H

void start_measuring(void);

/* Prints the instructions and the stack that were used since start_measuring. */
void stop_measuring(int step, int iterations);

#endif
