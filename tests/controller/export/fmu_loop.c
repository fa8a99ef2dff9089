/* Loads a library, on Windows or on Linux. With a GUID and two value references it runs the FMU in a loop. */
#include <stdio.h>
#include <stdlib.h>

#include "fmi2FunctionTypes.h"

#ifdef _WIN32
#include <windows.h>
#define dlopen(path, flags) LoadLibraryA(path)
#define dlsym GetProcAddress
#else
#include <dlfcn.h>
#endif

#define CALL(name) ((name##TYPE *)dlsym(library, #name))

int main(int count, char **words)
{
    void *library = dlopen(words[1], RTLD_NOW);
    if (!library) return 1;
    if (count == 2)
        return !(dlsym(library, "host_step") && ((int (*)(void))dlsym(library, "host_size"))() > 0);

    const fmi2CallbackFunctions callbacks = {0};
    const fmi2ValueReference output = atoi(words[3]), input = atoi(words[4]);
    fmi2Component fmu = CALL(fmi2Instantiate)("a", fmi2CoSimulation, words[2], "", &callbacks, 0, 0);
    double y = -2, u;
    CALL(fmi2EnterInitializationMode)(fmu);
    CALL(fmi2ExitInitializationMode)(fmu);
    for (int k = 0; k < 60; k++) {
        CALL(fmi2SetReal)(fmu, &output, 1, &y);
        if (CALL(fmi2DoStep)(fmu, k, 1, 1) > fmi2Warning) return 2;
        CALL(fmi2GetReal)(fmu, &input, 1, &u);
        printf("%.17g\n", u);
        y = 0.8 * y + 0.4 * u + 0.01 * (k * k % 7 - 2) + 2 * (k == 30);
    }
    return 0;
}
