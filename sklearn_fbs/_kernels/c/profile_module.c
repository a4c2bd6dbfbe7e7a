#include "binding.h"
#include "profile.h"

static PyObject *sums(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *batch;
    const char *low, *high;
    Py_ssize_t filter_bytes;
    if (!PyArg_ParseTuple(args, "Oy#y#", &batch, &low, &filter_bytes, &high,
                          &filter_bytes))
        return NULL;
    Profile settings = {
        .low = (const void *)low,
        .high = (const void *)high,
        .n_taps = (int)((size_t)filter_bytes / sizeof(double)),
    };
    return run_kernel(profile_sums, &settings, batch);
}

KERNEL_MODULE(sums)
