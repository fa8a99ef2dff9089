/* The functions that FMI 2 requires of every FMU, and that this one has no use for. */
#include "fmu-prefix.h"
#include "fmi2Functions.h"

/* Only warnings and errors are logged, and they always are. */
fmi2Status fmi2SetDebugLogging(fmi2Component component, fmi2Boolean on, size_t count,
                               const fmi2String names[])
{
    (void)component, (void)on, (void)count, (void)names;
    return fmi2OK;
}

/* modelDescription.xml offers none of the next seven. */
fmi2Status fmi2SerializedFMUstateSize(fmi2Component component, fmi2FMUstate state, size_t *size)
{
    (void)component, (void)state, (void)size;
    return fmi2Error;
}

fmi2Status fmi2SerializeFMUstate(fmi2Component component, fmi2FMUstate state, fmi2Byte bytes[], size_t size)
{
    (void)component, (void)state, (void)bytes, (void)size;
    return fmi2Error;
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component component, const fmi2Byte bytes[], size_t size,
                                   fmi2FMUstate *state)
{
    (void)component, (void)bytes, (void)size, (void)state;
    return fmi2Error;
}

fmi2Status fmi2GetDirectionalDerivative(fmi2Component component, const fmi2ValueReference unknown[],
                                        size_t unknowns, const fmi2ValueReference known[], size_t knowns,
                                        const fmi2Real seed[], fmi2Real result[])
{
    (void)component, (void)unknown, (void)unknowns, (void)known, (void)knowns, (void)seed, (void)result;
    return fmi2Error;
}

fmi2Status fmi2SetRealInputDerivatives(fmi2Component component, const fmi2ValueReference references[],
                                       size_t count, const fmi2Integer orders[], const fmi2Real values[])
{
    (void)component, (void)references, (void)orders, (void)values;
    return count ? fmi2Error : fmi2OK;
}

fmi2Status fmi2GetRealOutputDerivatives(fmi2Component component, const fmi2ValueReference references[],
                                        size_t count, const fmi2Integer orders[], fmi2Real values[])
{
    (void)component, (void)references, (void)orders, (void)values;
    return count ? fmi2Error : fmi2OK;
}

fmi2Status fmi2CancelStep(fmi2Component component)
{
    (void)component;
    return fmi2Error;
}

/* These ask about a step that is pending or was discarded, and none ever is. */
#define NO_STATUS(function, type)                                                                            \
    fmi2Status function(fmi2Component component, const fmi2StatusKind kind, type *value)                     \
    {                                                                                                        \
        (void)component, (void)kind, (void)value;                                                            \
        return fmi2Discard;                                                                                  \
    }

NO_STATUS(fmi2GetStatus, fmi2Status)
NO_STATUS(fmi2GetRealStatus, fmi2Real)
NO_STATUS(fmi2GetIntegerStatus, fmi2Integer)
NO_STATUS(fmi2GetBooleanStatus, fmi2Boolean)
NO_STATUS(fmi2GetStringStatus, fmi2String)
