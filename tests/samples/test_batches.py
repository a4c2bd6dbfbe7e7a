import numpy as np

from sklearn_fbs._samples.batches import Sample, join_alike


def test_samples_of_many_sizes_are_not_all_held_back():
    read, done, most_held = [], [], 0

    def samples():
        for index in range(400):
            read.append(index)
            yield Sample(index, np.broadcast_to(np.uint8(0), (100, 400 + index)))

    for batch in join_alike(samples()):
        most_held = max(most_held, len(read) - len(done))
        done += batch.samples.tolist()
    assert sorted(done) == read
    assert most_held < 60
