// R looks for this symbol; calling into the static library keeps the linker from dropping it.
void R_init_fracspde_extendr(void *dll);

void R_init_fracspde(void *dll) { R_init_fracspde_extendr(dll); }
