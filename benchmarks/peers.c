/* Drives the C peers from compiled code, so that no interpreter time is charged to them.
   Built once for each peer: -DPLAIN, -DLIQUID or -DSPEEX. */
#include <complex.h>
#include <stdlib.h>

#ifdef PLAIN
/* LMS with no constraint and no normalisation. x holds taps - 1 samples of history first. */
void plain_lms(int taps, int count, const float *restrict x, const float *restrict d, float *restrict e,
               float *restrict w)
{
    const float mu = 0.3f / taps;
    for (int n = 0; n < count; n++) {
        float y = 0;
        for (int j = 0; j < taps; j++) y += w[j] * x[n + j];
        e[n] = d[n] - y;
        const float step = mu * e[n];
        for (int j = 0; j < taps; j++) w[j] += step * x[n + j];
    }
}

#if defined(__AVX512F__)
#define BYTES 64
#elif defined(__AVX__)
#define BYTES 32
#else
#define BYTES 16
#endif

/* Nothing but independent multiply-adds, on as many of the processor's own vectors as stay in its registers. */
void multiply_adds(long long count, float *seed)
{
    typedef float lanes __attribute__((vector_size(BYTES)));
    const long long rounds = count / (12 * BYTES / 4);
    lanes sums[12], factor = seed[0] - (lanes){0}, offset = seed[1] - (lanes){0};
    for (int i = 0; i < 12; i++) sums[i] = seed[i] - (lanes){0};
    for (long long n = 0; n < rounds; n++) {
#pragma GCC unroll 12
        for (int i = 0; i < 12; i++) sums[i] = sums[i] * factor + offset;
    }
    for (int i = 0; i < 12; i++) seed[i] = sums[i][0] + sums[i][BYTES / 4 - 1];
}
#endif

#ifdef LIQUID
#include <liquid/liquid.h>
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
#define DRIVE(kind, sample)                                                                   \
    void liquid_##kind(int taps, int count, const sample *x, const sample *d, sample *e)      \
    {                                                                                         \
        eqlms_##kind filter = eqlms_##kind##_create(NULL, taps);                              \
        eqlms_##kind##_set_bw(filter, 0.3f);                                                  \
        for (int n = 0; n < count; n++) {                                                     \
            sample y;                                                                         \
            eqlms_##kind##_push(filter, x[n]);                                                \
            eqlms_##kind##_execute(filter, &y);                                               \
            eqlms_##kind##_step(filter, d[n], y);                                             \
            e[n] = d[n] - y;                                                                  \
        }                                                                                     \
        eqlms_##kind##_destroy(filter);                                                       \
    }
DRIVE(rrrf, float)
DRIVE(cccf, float complex)
#endif

#ifdef SPEEX
#include <speex/speex_echo.h>
void speex_cancel(int frame, int taps, int rate, int count, const short *mic, const short *ref, short *out)
{
    SpeexEchoState *state = speex_echo_state_init(frame, taps);
    speex_echo_ctl(state, SPEEX_ECHO_SET_SAMPLING_RATE, &rate);
    for (int n = 0; n + frame <= count; n += frame) speex_echo_cancellation(state, mic + n, ref + n, out + n);
    speex_echo_state_destroy(state);
}
#endif
