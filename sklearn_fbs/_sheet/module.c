#include "binding.h"
#include "kernel.h"

static PyObject *sums(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *batch;
    const char *low, *high, *orders;
    Py_ssize_t filter_bytes, order_bytes;
    int marginals;
    if (!PyArg_ParseTuple(args, "Oy#y#y#p", &batch, &low, &filter_bytes, &high,
                          &filter_bytes, &orders, &order_bytes, &marginals))
        return NULL;
    Hyperbolic settings = {
        .low = (const void *)low,
        .high = (const void *)high,
        .n_taps = (int)((size_t)filter_bytes / sizeof(double)),
        .orders = (const void *)orders,
        .n_orders = (int)((size_t)order_bytes / sizeof(double)),
        .marginals = marginals,
    };
    return run_kernel(hyperbolic_sums, &settings, batch);
}

KERNEL_MODULE(sums)
