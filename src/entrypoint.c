// R raises an error by jumping over frames, which C tolerates and Rust does not. extendr guards
// neither R's allocations nor the expansion of a compact vector, so both are tried here first.

#define R_NO_REMAP
#include <R.h>
#include <R_ext/Rdynload.h>
#include <Rinternals.h>

void R_init_fracspde_extendr(DllInfo *dll);
SEXP wrap__cores(void);
double *fracspde_answer_inla(int command, double *theta, void *data);

// INLA looks for this name. Those of the Rust archive are not exported.
double *fracspde_cgeneric(int command, double *theta, void *data) {
  return fracspde_answer_inla(command, theta, data);
}

// Asking for a vector's data expands it, if R has stored it in a compact form.
static void expand(SEXP x) {
  R_CheckStack();
  if (TYPEOF(x) == REALSXP) REAL(x);
  if (TYPEOF(x) == INTSXP) INTEGER(x);
  if (TYPEOF(x) == LGLSXP) LOGICAL(x);
  if (TYPEOF(x) == STRSXP) STRING_PTR_RO(x);
  if (Rf_isVector(x)) expand(Rf_getAttrib(x, R_DimSymbol));
  if (TYPEOF(x) != VECSXP) return;
  expand(Rf_getAttrib(x, R_NamesSymbol));
  for (R_xlen_t at = 0; at < XLENGTH(x); at++) expand(VECTOR_ELT(x, at));
}

// Takes the arguments of a job and a number of bytes. Raises any interrupt or time limit that is
// due, and fails unless R can hold both. The bytes are never touched.
static SEXP prepare(SEXP call) {
  R_CheckUserInterrupt();
  expand(CADR(call));
  Rf_allocVector(RAWSXP, (R_xlen_t)Rf_asReal(CADDR(call)));
  return R_NilValue;
}

void R_init_fracspde(DllInfo *dll) {
  static const R_ExternalMethodDef own[] = {{"C_prepare", (DL_FUNC)&prepare, 2}, {NULL, NULL, 0}};
  R_registerRoutines(dll, NULL, NULL, NULL, own);
  R_init_fracspde_extendr(dll);
  // extendr allocates its table of protected objects at its first call.
  wrap__cores();
}
