#include "binding.h"
#include "kernel.h"

static PyObject *sums(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *batch;
    const char *low, *high;
    Py_ssize_t filter_bytes;
    int n_octaves;
    if (!PyArg_ParseTuple(args, "Oy#y#i", &batch, &low, &filter_bytes, &high,
                          &filter_bytes, &n_octaves))
        return NULL;
    Profile settings = {
        .low = (const void *)low,
        .high = (const void *)high,
        .n_taps = (int)((size_t)filter_bytes / sizeof(double)),
        .n_octaves = n_octaves,
    };
    return run_kernel(profile_sums, &settings, batch);
}

KERNEL_MODULE(sums)
