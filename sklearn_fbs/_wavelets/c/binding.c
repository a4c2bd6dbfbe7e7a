#include "binding.h"

#include <string.h>

/* Fill in the type from a format of the struct module, such as ">H". */
static void describe_type(Plane *plane, const Py_buffer *pixels)
{
    char order = pixels->format[0], code = pixels->format[strlen(pixels->format) - 1];
    plane->kind = code == '?'             ? 'b'
                  : strchr("efd", code)   ? 'f'
                  : strchr("bhilq", code) ? 'i'
                                          : 'u';
    plane->itemsize = (int)pixels->itemsize;
    plane->swapped = order == (PY_LITTLE_ENDIAN ? '>' : '<');
}

static void describe(Plane *plane, const Py_buffer *pixels, const Py_buffer *mask)
{
    describe_type(plane, pixels);
    plane->pixels = pixels->buf;
    plane->mask = mask->buf;
    plane->n_axes = pixels->ndim;
    for (int i = 0; i < pixels->ndim; i++)
        plane->axes[i] = (Axis){pixels->shape[i], pixels->strides[i],
                                mask->buf ? mask->strides[i] : 0, i};
    memcpy(plane->box, pixels->shape, (size_t)pixels->ndim * sizeof *plane->box);
    plane->n_read = plane->n_missing = 0;
    plane->upcoming = 0;
    plane->energy = 0;
}

/* Take hold of each plane and its mask, in turn, in `views`. */
static bool get_views(PyObject *planes, PyObject *masks, Py_ssize_t n_planes,
                      Py_buffer *views)
{
    for (Py_ssize_t i = 0; i < n_planes; i++) {
        PyObject *plane = PyList_GetItem(planes, i), *mask = PyList_GetItem(masks, i);
        if (!plane || !mask || PyObject_GetBuffer(plane, views++, PyBUF_RECORDS_RO))
            return false;
        if (mask != Py_None && PyObject_GetBuffer(mask, views, PyBUF_STRIDES))
            return false;
        views++;
    }
    return true;
}

PyObject *run_kernel(Kernel *kernel, const void *settings, PyObject *batch)
{
    PyObject *planes, *masks;
    Py_buffer sums, totals, stop;
    if (!PyArg_ParseTuple(batch, "O!O!w*w*y*", &PyList_Type, &planes, &PyList_Type,
                          &masks, &sums, &totals, &stop))
        return NULL;
    Py_ssize_t n_planes = PyList_Size(planes);
    Py_buffer *views = PyMem_Calloc(2 * (size_t)n_planes, sizeof *views);
    bool enough_memory = views != NULL;

    if (views && get_views(planes, masks, n_planes, views)) {
        PyThreadState *thread = PyEval_SaveThread();
        for (Py_ssize_t i = 0; i < n_planes && enough_memory; i++) {
            Plane plane;
            void *own_sums = (char *)sums.buf + i * (sums.len / n_planes);
            double *own_totals = (double *)totals.buf + (2 + views->ndim) * i;
            describe(&plane, &views[2 * i], &views[2 * i + 1]);
            enough_memory = kernel(&plane, settings, own_sums);
            if (enough_memory)
                read_to_end(&plane);
            own_totals[0] = (double)plane.n_missing;
            own_totals[1] = plane.energy;
            for (int axis = 0; axis < plane.n_axes; axis++)
                own_totals[2 + axis] = (double)plane.box[axis];
        }
        PyEval_RestoreThread(thread);
    }

    for (Py_ssize_t i = 0; views && i < 2 * n_planes; i++)
        PyBuffer_Release(&views[i]);
    PyMem_Free(views);
    PyBuffer_Release(&sums);
    PyBuffer_Release(&totals);
    PyBuffer_Release(&stop);
    if (!enough_memory)
        return PyErr_NoMemory();
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

PyObject *has_avx2(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(unused))
{
#if defined(__GNUC__) && defined(__x86_64__)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        Py_RETURN_TRUE;
#endif
    Py_RETURN_FALSE;
}
