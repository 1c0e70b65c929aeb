/* Whether the processor has AVX2 and FMA, and the operating system saves their registers. */

#if defined(_MSC_VER) && defined(_M_X64) && !defined(_M_ARM64EC)
#include <intrin.h>

static int wmfstats_has_avx2(void) {
    const int fma_osxsave_avx = (1 << 12) | (1 << 27) | (1 << 28);
    const int bmi_avx2_bmi2 = (1 << 3) | (1 << 5) | (1 << 8); /* /arch:AVX2 may use all three */
    int registers[4];
    __cpuid(registers, 0);
    if (registers[0] < 7) return 0;
    __cpuid(registers, 1);
    if ((registers[2] & fma_osxsave_avx) != fma_osxsave_avx) return 0;
    if ((_xgetbv(0) & 6) != 6) return 0;
    __cpuidex(registers, 7, 0);
    return (registers[1] & bmi_avx2_bmi2) == bmi_avx2_bmi2;
}

#elif defined(__GNUC__) && defined(__x86_64__)

static int wmfstats_has_avx2(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}

#else

static int wmfstats_has_avx2(void) { return 0; }

#endif
