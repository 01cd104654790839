/* An exported policy behind the co-simulation interface of FMI 2.0. It samples its inputs once in each
 * control period, and shows each answer at its outputs after the delay that the policy was built for. */

#include "fmu_settings.h"
#include "policy.c"

#include <string.h>

#include "fmi2Functions.h"

enum {
    FIELDS = 8,                     /* of a measurement, all but last_action */
    INPUTS = 3 * FIELDS,            /* their value references are FIELDS * phase + field */
    LEG = 2 * (LEVELS - 1),         /* switches in each */
    OUTPUTS = DUTIES ? 4 : 3 * LEG  /* which follow: three duties and enabled, or the switches */
};

typedef struct {
    fmi2CallbackFunctions host;
    char name[64];
    double start;
    long sampled, shown; /* how many answers */
    POLICY(state) policy;
    float last_action[3];
    double values[INPUTS + OUTPUTS];
    double answers[ANSWERS_IN_FLIGHT][OUTPUTS];
} instance;

static fmi2Status fail(fmi2Component c, const char *cause)
{
    const instance *self = c;
    if (self && self->host.logger)
        self->host.logger(self->host.componentEnvironment, self->name, fmi2Error, "logStatusError", "%s", cause);
    return fmi2Error;
}

static void decide(instance *self, double answer[OUTPUTS])
{
    MEASUREMENT measured[3];
    for (int phase = 0; phase < 3; phase++) {
        const double *in = self->values + FIELDS * phase;
        measured[phase] = (MEASUREMENT){
            (float)in[0], (float)in[1], (float)in[2], (float)in[3], (float)(LEVELS == 3 ? self->values[V_MID] : in[4]),
            (float)self->values[U_DC], (float)in[6], (float)in[7], self->last_action[phase]};
    }
#if DUTIES
    answer[3] = POLICY(step)(&self->policy, measured, self->last_action);
    for (int phase = 0; phase < 3; phase++) answer[phase] = (double)self->last_action[phase];
#else
    int modes[3], switches[OUTPUTS];
#if LEVELS == 3
    const int enabled = POLICY(step)(&self->policy, measured, modes, switches);
    (void)enabled; /* the switches show it */
#else
    POLICY(step)(&self->policy, measured, modes, switches);
#endif
    for (int phase = 0; phase < 3; phase++) /* the outermost switches tell the rail */
        self->last_action[phase] = (float)(switches[LEG * phase] - switches[LEG * phase + LEG - 1]);
    for (int i = 0; i < OUTPUTS; i++) answer[i] = switches[i];
#endif
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real now, fmi2Real step, fmi2Boolean final)
{
    instance *self = c;
    const double begin = (now - self->start) / PERIOD, end = begin + step / PERIOD; /* in periods */
    (void)final;
    if (begin > (double)self->sampled - ROUNDING) decide(self, self->answers[self->sampled++ % ANSWERS_IN_FLIGHT]);
    if (end > (double)self->sampled + LATENESS + ROUNDING) return fail(c, "the step must divide the control period");

    const double late = end - ((double)self->shown + DELAY / PERIOD);
    if (self->shown == self->sampled || late < -ROUNDING) return fmi2OK;
    if (late > LATENESS + ROUNDING) return fail(c, "this step would apply an answer late; use the default step");
    memcpy(self->values + INPUTS, self->answers[self->shown++ % ANSWERS_IN_FLIGHT], sizeof self->answers[0]);
    return fmi2OK;
}

fmi2Status fmi2Reset(fmi2Component c)
{
    instance *self = c;
    self->start = 0.0;
    self->sampled = self->shown = 0;
    POLICY(reset)(&self->policy);
    memset(self->last_action, 0, sizeof self->last_action);
    memset(self->values, 0, sizeof self->values);
    return fmi2OK;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
        const fmi2CallbackFunctions *host, fmi2Boolean visible, fmi2Boolean logging)
{
    (void)resources, (void)visible, (void)logging;
    if (type != fmi2CoSimulation || !name || !guid || strcmp(guid, GUID) != 0) return NULL;
    if (!host || !host->allocateMemory || !host->freeMemory) return NULL;
    instance *self = host->allocateMemory(1, sizeof(instance)); /* which zeroes it */
    if (!self) return NULL;
    memcpy(&self->host, host, sizeof *host);
    strncpy(self->name, name, sizeof self->name - 1);
    fmi2Reset(self);
    return self;
}

void fmi2FreeInstance(fmi2Component c)
{
    if (c) ((instance *)c)->host.freeMemory(c);
}

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
        fmi2Boolean has_stop, fmi2Real stop)
{
    (void)has_tolerance, (void)tolerance, (void)has_stop, (void)stop;
    ((instance *)c)->start = start;
    return fmi2OK;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference at[], size_t count, fmi2Real values[])
{
    for (size_t i = 0; i < count; i++) {
        if (at[i] >= INPUTS + OUTPUTS) return fail(c, "there is no such variable");
        values[i] = ((instance *)c)->values[at[i]];
    }
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference at[], size_t count, const fmi2Real values[])
{
    for (size_t i = 0; i < count; i++) {
        if (at[i] >= INPUTS) return fail(c, "there is no such input");
        ((instance *)c)->values[at[i]] = values[i];
    }
    return fmi2OK;
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

/* The standard wants every function to exist, whether or not this FMU has a use for it. */
#if defined(__GNUC__)
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif
#define NOTHING_TO_DO { return fmi2OK; }
#define ALL_ARE_REAL { return count ? fail(c, "every variable is a Real") : fmi2OK; }
#define NOT_OFFERED { return fail(c, "this FMU does not offer that function"); }
#define NO_STATUS { return fmi2Discard; }
#define VARIABLES fmi2Component c, const fmi2ValueReference at[], size_t count

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t count, const fmi2String kinds[]) NOTHING_TO_DO
fmi2Status fmi2EnterInitializationMode(fmi2Component c) NOTHING_TO_DO
fmi2Status fmi2ExitInitializationMode(fmi2Component c) NOTHING_TO_DO
fmi2Status fmi2Terminate(fmi2Component c) NOTHING_TO_DO
fmi2Status fmi2GetInteger(VARIABLES, fmi2Integer values[]) ALL_ARE_REAL
fmi2Status fmi2GetBoolean(VARIABLES, fmi2Boolean values[]) ALL_ARE_REAL
fmi2Status fmi2GetString(VARIABLES, fmi2String values[]) ALL_ARE_REAL
fmi2Status fmi2SetInteger(VARIABLES, const fmi2Integer values[]) ALL_ARE_REAL
fmi2Status fmi2SetBoolean(VARIABLES, const fmi2Boolean values[]) ALL_ARE_REAL
fmi2Status fmi2SetString(VARIABLES, const fmi2String values[]) ALL_ARE_REAL
fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) NOT_OFFERED
fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) NOT_OFFERED
fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) NOT_OFFERED
fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size) NOT_OFFERED
fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t size) NOT_OFFERED
fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state) NOT_OFFERED
fmi2Status fmi2GetDirectionalDerivative(VARIABLES, const fmi2ValueReference known[], size_t known_count,
        const fmi2Real seeds[], fmi2Real slopes[]) NOT_OFFERED
fmi2Status fmi2SetRealInputDerivatives(VARIABLES, const fmi2Integer orders[], const fmi2Real values[]) NOT_OFFERED
fmi2Status fmi2GetRealOutputDerivatives(VARIABLES, const fmi2Integer orders[], fmi2Real values[]) NOT_OFFERED
fmi2Status fmi2CancelStep(fmi2Component c) NOT_OFFERED
fmi2Status fmi2GetStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Status *value) NO_STATUS
fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) NO_STATUS
fmi2Status fmi2GetIntegerStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Integer *value) NO_STATUS
fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) NO_STATUS
fmi2Status fmi2GetStringStatus(fmi2Component c, const fmi2StatusKind kind, fmi2String *value) NO_STATUS
#if defined(__GNUC__)
#pragma GCC diagnostic pop
#endif
