/* Portable vectors. Each kernel is compiled for the compiler's baseline and, on x86-64,
   again for AVX2 with FMA. Python imports the one that the processor can run. */

#ifndef SIMD_H
#define SIMD_H

/* A Vector is LANES doubles that are added and multiplied together, for the loops that
   a compiler would not vectorise by itself. It may be read from any `double *`. */
#ifdef __GNUC__
#ifdef __AVX__
#define LANES 4
#else
#define LANES 2
#endif
typedef double Vector __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define INLINE static inline __attribute__((always_inline))
#define PREFETCH(address) __builtin_prefetch((const void *)(address), 0, 2)
#else
#define PREFETCH(address) ((void)(address))
#define LANES 1
typedef double Vector;
#define INLINE static inline
#endif

#define VECTOR_AT(pointer) (*(Vector *)(pointer))

/* Call `function(n_taps, ...)`, with a constant for the common lengths of filter, so
   that the compiler unrolls the loop over the taps and keeps them in registers. */
#define WITH_CONSTANT_TAPS(function, n_taps, ...)                                      \
    switch (n_taps) {                                                                  \
    case 2: function(2, __VA_ARGS__); break;                                           \
    case 4: function(4, __VA_ARGS__); break;                                           \
    case 6: function(6, __VA_ARGS__); break;                                           \
    case 8: function(8, __VA_ARGS__); break;                                           \
    default: function(n_taps, __VA_ARGS__);                                            \
    }

#endif
