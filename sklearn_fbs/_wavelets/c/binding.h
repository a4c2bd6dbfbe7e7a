/* The part of the Python binding that all kernels share. */

#ifndef BINDING_H
#define BINDING_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "plane.h"

/* Run `kernel` on each plane of a batch with the GIL released, and return None.

   `batch` is the tuple that `Kernel.sums` makes: a list of planes, a list
   with a mask or None for each, an array of zeros with the sums of each, and an
   array (n_planes, 2) for the number of missing pixels and the energy of each. */
PyObject *run_kernel(Kernel *kernel, const void *settings, PyObject *batch);

/* Whether this processor can run the modules that were compiled for AVX2. */
PyObject *has_avx2(PyObject *module, PyObject *unused);

/* Define the module, whose function `sums` is `function(module, args)`. build.py
   defines MODULE_NAME and MODULE_INIT, which differ with the instruction set. */
#define KERNEL_MODULE(function)                                                        \
    PyMODINIT_FUNC MODULE_INIT(void)                                                   \
    {                                                                                  \
        static PyMethodDef methods[] = {{"sums", function, METH_VARARGS, NULL},        \
                                        {"has_avx2", has_avx2, METH_NOARGS, NULL},     \
                                        {NULL, NULL, 0, NULL}};                        \
        static PyModuleDef module = {PyModuleDef_HEAD_INIT,                            \
                                     .m_name = Py_STRINGIFY(MODULE_NAME),              \
                                     .m_methods = methods};                            \
        return PyModuleDef_Init(&module);                                              \
    }

#endif
