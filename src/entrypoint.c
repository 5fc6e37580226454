// The only code that calls R. R raises errors by jumping over frames, which C tolerates and Rust
// does not, so Rust works on other threads, on plain copies of R's pointers, and never calls back.

#define R_NO_REMAP
#include <R.h>
#include <R_ext/Rdynload.h>
#include <Rinternals.h>
#include <stdbool.h>
#include <string.h>

// A value on its way to or from Rust. It must match `Node` in rust/src/node.rs.
typedef enum { NOTHING, NUMBERS, INTEGERS, FLAGS, TEXT, LIST, OTHER } Kind;
typedef struct {
  const void *data;
  size_t length;
  const char *name;
  size_t name_length;
  Kind kind;
  int rank;
  int dim[2];
} Node;

// These are described in rust/src/host.rs.
typedef struct Call Call;
Call *fracspde_start(const Node *arguments);
const Node *fracspde_wait(Call *call, char *status, size_t size);
void fracspde_end(Call *call, bool failed);
bool fracspde_is_idle(void);

typedef struct {
  SEXP arguments, watch, refuse;
  // A list whose tail protects all that the nodes point to.
  SEXP kept;
  Node root;
  Call *call;
  const Node *answer;
} State;

// Its tail holds the `kept` of every call that may still be read. A job that is left waiting for
// memory outlives its call.
static SEXP in_use;

static void *keep(size_t bytes, SEXP kept) {
  SETCDR(kept, Rf_cons(Rf_allocVector(RAWSXP, bytes + 1), CDR(kept)));
  return RAW(CADR(kept));
}

static const char *read_text(SEXP text, size_t *length, SEXP kept) {
  SETCDR(kept, Rf_cons(text, CDR(kept)));
  *length = LENGTH(text);
  return CHAR(text);
}

// Asking for a vector's data expands one that R has stored in a compact form.
static void read_value(SEXP x, Node *node, SEXP kept) {
  R_CheckStack();
  *node = (Node){.kind = Rf_isNull(x) ? NOTHING : OTHER};
  if (!Rf_isVector(x)) return;
  node->length = XLENGTH(x);
  SEXP dim = Rf_getAttrib(x, R_DimSymbol);
  node->rank = Rf_length(dim);
  for (int at = 0; at < node->rank && at < 2; at++) node->dim[at] = INTEGER_ELT(dim, at);
  if (TYPEOF(x) == REALSXP) {
    node->kind = NUMBERS;
    node->data = REAL_RO(x);
  } else if (TYPEOF(x) == INTSXP) {
    node->kind = INTEGERS;
    node->data = INTEGER_RO(x);
  } else if (TYPEOF(x) == LGLSXP) {
    node->kind = FLAGS;
    node->data = LOGICAL_RO(x);
  } else if (TYPEOF(x) == STRSXP && node->length == 1 && STRING_ELT(x, 0) != NA_STRING) {
    node->kind = TEXT;
    node->data = read_text(STRING_ELT(x, 0), &node->length, kept);
  } else if (TYPEOF(x) == VECSXP) {
    Node *items = keep(node->length * sizeof(Node), kept);
    SEXP names = PROTECT(Rf_getAttrib(x, R_NamesSymbol));
    for (size_t at = 0; at < node->length; at++) {
      read_value(VECTOR_ELT(x, at), &items[at], kept);
      if (Rf_isNull(names)) continue;
      items[at].name = read_text(STRING_ELT(names, at), &items[at].name_length, kept);
    }
    UNPROTECT(1);
    node->kind = LIST;
    node->data = items;
  }
}

static SEXP write_value(const Node *node);

static SEXP write_list(const Node *items, size_t length) {
  SEXP list = PROTECT(Rf_allocVector(VECSXP, length));
  for (size_t at = 0; at < length; at++) SET_VECTOR_ELT(list, at, write_value(&items[at]));
  if (length > 0 && items[0].name_length > 0) {
    SEXP names = PROTECT(Rf_allocVector(STRSXP, length));
    for (size_t at = 0; at < length; at++) {
      SET_STRING_ELT(names, at, Rf_mkCharLenCE(items[at].name, items[at].name_length, CE_UTF8));
    }
    Rf_setAttrib(list, R_NamesSymbol, names);
    UNPROTECT(1);
  }
  UNPROTECT(1);
  return list;
}

static SEXP write_vector(const Node *node, SEXPTYPE type) {
  SEXP x = PROTECT(Rf_allocVector(type, node->length));
  if (node->length > 0 && type == REALSXP) {
    memcpy(REAL(x), node->data, node->length * sizeof(double));
  } else if (node->length > 0) {
    memcpy(type == INTSXP ? INTEGER(x) : LOGICAL(x), node->data, node->length * sizeof(int));
  }
  if (node->rank == 2) {
    SEXP dim = PROTECT(Rf_allocVector(INTSXP, 2));
    memcpy(INTEGER(dim), node->dim, sizeof node->dim);
    Rf_setAttrib(x, R_DimSymbol, dim);
    UNPROTECT(1);
  }
  UNPROTECT(1);
  return x;
}

static SEXP write_value(const Node *node) {
  switch (node->kind) {
    case NUMBERS: return write_vector(node, REALSXP);
    case INTEGERS: return write_vector(node, INTSXP);
    case FLAGS: return write_vector(node, LGLSXP);
    case TEXT: return Rf_ScalarString(Rf_mkCharLenCE(node->data, node->length, CE_UTF8));
    case LIST: return write_list(node->data, node->length);
    default: return R_NilValue;
  }
}

static SEXP read_arguments(void *data) {
  State *state = data;
  read_value(state->arguments, &state->root, state->kept);
  return R_NilValue;
}

static SEXP write_answer(void *data) { return write_value(((State *)data)->answer); }

static SEXP apply(SEXP argument, void *function) {
  PROTECT(argument);
  Rf_eval(PROTECT(Rf_lang2(function, argument)), R_BaseEnv);
  UNPROTECT(2);
  return R_NilValue;
}

// Any line of this may jump: on Ctrl-C, at a time limit, or for want of memory.
static SEXP serve(void *data) {
  State *state = data;
  char status[256];
  while (!(state->answer = fracspde_wait(state->call, status, sizeof status))) {
    R_CheckUserInterrupt();
    apply(Rf_ScalarString(Rf_mkCharCE(status, CE_UTF8)), state->watch);
  }
  return R_withCallingErrorHandler(write_answer, state, apply, state->refuse);
}

static void end(void *data, Rboolean jumped) {
  State *state = data;
  fracspde_end(state->call, jumped && state->answer);
  if (fracspde_is_idle()) SETCDR(in_use, R_NilValue);
}

// Runs the operation that `arguments` name. Meanwhile `watch` is called with the job's status.
// `refuse` is called with R's error if R cannot hold the arguments or the answer.
static SEXP dispatch(SEXP arguments, SEXP watch, SEXP refuse) {
  State state = {.arguments = arguments, .watch = watch, .refuse = refuse};
  state.kept = PROTECT(Rf_cons(arguments, R_NilValue));
  SEXP token = PROTECT(R_MakeUnwindCont());
  R_withCallingErrorHandler(read_arguments, &state, apply, refuse);
  SETCDR(in_use, Rf_cons(state.kept, CDR(in_use)));
  state.call = fracspde_start(&state.root);
  SEXP answer = R_UnwindProtect(serve, &state, end, &state, token);
  UNPROTECT(2);
  return answer;
}

void R_init_fracspde(DllInfo *dll) {
  static const R_CallMethodDef routines[] = {{"C_dispatch", (DL_FUNC)&dispatch, 3}, {NULL, NULL, 0}};
  R_registerRoutines(dll, NULL, routines, NULL, NULL);
  R_useDynamicSymbols(dll, FALSE);
  in_use = Rf_cons(R_NilValue, R_NilValue);
  R_PreserveObject(in_use);
}
