/* The proof's constants. */
#include <float.h>

#define EPSILON DBL_EPSILON
#define ROUNDING (4 * EPSILON) /* relative, of a few operations */
#define SUM_ROUNDING 1e-14     /* relative, of a sum over the variables */
#define PASS_ROUNDING 1e-13    /* relative, of a sum over the rows of X */
#define ROOM_SHARE 0.5 /* of its room, that an entry of u may use: rounding cannot overstep it */
