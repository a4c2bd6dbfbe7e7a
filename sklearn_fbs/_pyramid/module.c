#include "binding.h"
#include "kernel.h"

static PyObject *sums(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *batch;
    if (!PyArg_ParseTuple(args, "O", &batch))
        return NULL;
    return run_kernel(pyramid_sums, NULL, batch);
}

KERNEL_MODULE(sums)
