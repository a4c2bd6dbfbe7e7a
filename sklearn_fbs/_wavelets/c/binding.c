/* The Python module around a method's `add_sums`. build.py defines MODULE_NAME and
   MODULE_INIT, which differ with the instruction set. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "plane.h"

/* The Python buffers that a call holds. A view that was not taken is all zeros. */
typedef struct {
    Py_buffer sums, totals, stop, settings[MAX_SETTINGS];
    Py_ssize_t n_planes;
    Py_buffer *views; /* of each plane and its mask, in turn */
} Batch;

/* Take a view of a C-contiguous float64 array. On an error, raise and return false. */
static bool get_doubles(PyObject *array, Py_buffer *view, int flags)
{
    if (PyObject_GetBuffer(array, view, flags | PyBUF_C_CONTIGUOUS | PyBUF_FORMAT))
        return false;
    if (strcmp(view->format, "d"))
        PyErr_SetString(PyExc_ValueError, "Sums, totals and settings must be float64.");
    return !PyErr_Occurred();
}

/* Take views of the arguments: (planes, masks, sums, totals, stop), then the settings.
   On an error, raise and return false. */
static bool get_batch(PyObject *args, Batch *batch, Job *job)
{
    PyObject *planes, *masks, *sums, *totals, *settings[MAX_SETTINGS] = {NULL};
    if (!PyArg_ParseTuple(args, "(O!O!OOy*)|OOOO", &PyList_Type, &planes, &PyList_Type,
                          &masks, &sums, &totals, &batch->stop, &settings[0],
                          &settings[1], &settings[2], &settings[3]) ||
        !get_doubles(sums, &batch->sums, PyBUF_WRITABLE) ||
        !get_doubles(totals, &batch->totals, PyBUF_WRITABLE))
        return false;
    job->stop = batch->stop.buf;
    for (int i = 0; i < MAX_SETTINGS && settings[i]; i++) {
        Py_buffer *view = &batch->settings[i];
        if (!PySequence_Check(settings[i]))
            job->settings[i].integer = PyNumber_AsSsize_t(settings[i], NULL);
        else if (get_doubles(settings[i], view, 0))
            job->settings[i] = (Setting){view->buf, view->len / view->itemsize, 0};
        if (PyErr_Occurred())
            return false;
    }
    batch->views = PyMem_Calloc(2 * (size_t)PyList_Size(planes), sizeof(Py_buffer));
    if (!batch->views) {
        PyErr_NoMemory();
        return false;
    }
    batch->n_planes = PyList_Size(planes);
    for (Py_ssize_t i = 0; i < 2 * batch->n_planes; i++) {
        bool is_mask = i % 2 == 1;
        PyObject *array = PyList_GetItem(is_mask ? masks : planes, i / 2);
        if (is_mask && array == Py_None)
            continue;
        if (!array || PyObject_GetBuffer(array, &batch->views[i], PyBUF_RECORDS_RO))
            return false;
    }
    return true;
}

/* Release every view that `get_batch` took, even if it failed part of the way. */
static void release_batch(Batch *batch)
{
    for (Py_ssize_t i = 0; i < 2 * batch->n_planes; i++)
        PyBuffer_Release(&batch->views[i]);
    PyMem_Free(batch->views);
    for (int i = 0; i < MAX_SETTINGS; i++)
        PyBuffer_Release(&batch->settings[i]);
    PyBuffer_Release(&batch->sums);
    PyBuffer_Release(&batch->totals);
    PyBuffer_Release(&batch->stop);
}

/* Return the `kind` of a plane for a type code of the struct module, or 0 if none. */
static char kind_of(const char *code)
{
    if (strlen(code) != 1)
        return 0;
    if (*code == '?')
        return 'b';
    if (strchr("efdg", *code))
        return 'f';
    if (strchr("bhilqn", *code))
        return 'i';
    if (strchr("BHILQN", *code))
        return 'u';
    return 0;
}

/* Fill in a plane's type from a format of the struct module, such as ">H". */
static void describe_type(Plane *plane, const char *format, Py_ssize_t size)
{
    if (*format && strchr("@=<>!^", *format)) {
        plane->swapped = strchr(PY_LITTLE_ENDIAN ? ">!" : "<", *format) != NULL;
        format++;
    }
    plane->kind = kind_of(format);
    require(plane->job, plane->kind && size <= 8,
            "Pixels must be real numbers of at most 8 bytes.");
    plane->itemsize = (int)size;
}

/* Fill in a plane from the views of its pixels and of its mask, which may be empty. */
static void describe(Plane *plane, const Py_buffer *pixels, const Py_buffer *mask)
{
    describe_type(plane, pixels->format, pixels->itemsize);
    plane->pixels = pixels->buf;
    plane->mask = mask->buf;
    plane->n_axes = pixels->ndim;
    bool fits = !mask->buf || (mask->itemsize == 1 && mask->ndim == pixels->ndim);
    for (int i = 0; fits && i < pixels->ndim; i++) {
        fits = !mask->buf || mask->shape[i] == pixels->shape[i];
        plane->axes[i] = (Axis){pixels->shape[i], pixels->strides[i],
                                mask->buf ? mask->strides[i] : 0, i};
        plane->box[i] = pixels->shape[i];
    }
    require(plane->job, fits, "A mask must have a byte for each pixel of its plane.");
}

/* Run the method's `add_sums` on each plane, and store the plane's totals. */
static void sum_planes(const Batch *batch, Job *job)
{
    ptrdiff_t n_planes = batch->n_planes, size = sizeof(double);
    require(job, batch->stop.len == 1, "The stop must be one byte.");
    for (ptrdiff_t i = 0; i < n_planes; i++) {
        const Py_buffer *views = batch->views + 2 * i;
        ptrdiff_t n_sums = batch->sums.len / size / n_planes,
                  n_totals = 2 + views->ndim;
        require(job, views->ndim > 0 && views->ndim <= MAX_AXES, "A plane needs axes.");
        require(job, batch->sums.len == n_planes * n_sums * size, WRONG_SUMS);
        require(job, batch->totals.len == n_planes * n_totals * size,
                "The totals have the wrong size.");
        Plane plane = {.job = job};
        describe(&plane, views, views + 1);
        job->unused = &job->blocks;
        add_sums(&plane, (double *)batch->sums.buf + i * n_sums, n_sums);
        double *totals = (double *)batch->totals.buf + i * n_totals;
        totals[0] = (double)plane.n_missing;
        totals[1] = plane.energy;
        for (int axis = 0; axis < plane.n_axes; axis++)
            totals[2 + axis] = (double)plane.box[axis];
    }
}

/* Sum the planes with the GIL released, and free the job's memory however it ends.
   The job is the caller's, since `longjmp` may undo changes to local variables. */
static void run_without_gil(const Batch *batch, Job *job)
{
    job->thread = PyEval_SaveThread();
    if (!setjmp(job->exit))
        sum_planes(batch, job);
    release(&job->blocks);
    PyEval_RestoreThread(job->thread);
}

bool signal_raised(Job *job)
{
    PyEval_RestoreThread(job->thread);
    bool raised = PyErr_CheckSignals() < 0;
    job->thread = PyEval_SaveThread();
    return raised;
}

/* Python's `sums(batch, *settings)`, which fills the sums and the totals in place, and
   turns a failure of the job into an exception. */
static PyObject *sums(PyObject *Py_UNUSED(module), PyObject *args)
{
    Batch batch = {.n_planes = 0};
    Job job = {.failure = NO_FAILURE};
    if (get_batch(args, &batch, &job))
        run_without_gil(&batch, &job);
    release_batch(&batch);
    if (job.failure == BAD_ARGUMENT)
        PyErr_SetString(PyExc_ValueError, job.message);
    else if (job.failure == NO_MEMORY)
        PyErr_NoMemory();
    else if (job.failure == STOPPED) /* which nothing takes for a fault of the image */
        PyErr_SetNone(PyExc_KeyboardInterrupt);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

/* Return the instruction sets of build.py that this processor runs, slowest first. */
static PyObject *instruction_sets(PyObject *Py_UNUSED(module),
                                  PyObject *Py_UNUSED(none))
{
#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw"))
        return Py_BuildValue("(ss)", "avx2", "avx512");
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return Py_BuildValue("(s)", "avx2");
#endif
    return PyTuple_New(0);
}

/* Return the definition of the module, when Python loads it. */
PyMODINIT_FUNC MODULE_INIT(void)
{
    static PyMethodDef methods[] = {
        {"sums", sums, METH_VARARGS, NULL},
        {"instruction_sets", instruction_sets, METH_NOARGS, NULL},
        {NULL, NULL, 0, NULL}};
    static PyModuleDef module = {PyModuleDef_HEAD_INIT,
                                 .m_name = Py_STRINGIFY(MODULE_NAME),
                                 .m_methods = methods};
    return PyModuleDef_Init(&module);
}
