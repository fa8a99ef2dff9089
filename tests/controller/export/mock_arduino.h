/* As much of Arduino.h as the sketch uses, and a main() whose clock wraps during the run. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>

static uint64_t elapsed;

static unsigned long micros() { return uint32_t(elapsed + 4000000000u); }

static struct {
    void begin(unsigned long) {}
    void println(const char *text) { printf("%s\n", text); }
    void println(double value, int) { printf("%.17g %.17g\n", double(elapsed) / 1e6, value); }
} Serial;

void setup();
void loop();

int main()
{
    setup();
    for (; elapsed < 20000000000u; elapsed += 1000000) loop();
}
