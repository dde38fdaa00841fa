"""Stands in for a cluster, in this process, so that many cases cost no JVM. Tasks and their data are pickled."""

import pickle
from collections import defaultdict
from contextlib import nullcontext
from itertools import chain
from types import SimpleNamespace
from uuid import uuid4

from vsplit.engine.copies import CopyReader


class Cluster:
    def __init__(self, patch):
        from pyspark import cloudpickle

        self._dumps, self._depth = cloudpickle.dumps, 0
        self.sent, self.results, self.shuffles = [], [], set()
        self.read_on_driver, self.read_in_tasks = set(), set()  # They have the columns.
        self.broadcasts = Broadcast.live = {}
        load = CopyReader.load

        def noted(reader, record):
            (self.read_in_tasks if self._depth else self.read_on_driver).update(reader.schema.names)
            return load(reader, record)

        patch.setattr(CopyReader, "load", noted)
        patch.setattr("vsplit.engine.spark.session.active_or_new", SimpleNamespace)
        patch.setattr("vsplit.engine.spark.session.context_of", lambda session: self)
        patch.setattr("vsplit.engine.spark.stage.awaiting_stragglers", nullcontext)

    def getConf(self):
        return {"spark.io.encryption.enabled": "true"}

    def parallelize(self, items, count):
        data = self.send([items[len(items) * i // count : len(items) * (i + 1) // count] for i in range(count)])
        return Partitions(self, count, lambda index: pickle.loads(data)[index])

    def broadcast(self, value):
        return Broadcast(value)

    def runJob(self, partitions, function, indices):
        self._depth += 1
        try:
            self.results.append(pickle.dumps([item for i in indices for item in function(partitions.compute(i))]))
        finally:
            self._depth -= 1
        return pickle.loads(self.results[-1])

    def send(self, value):
        self.sent.append(self._dumps(value))
        return self.sent[-1]


class Broadcast:
    """Like Spark's, it is pickled without its value."""

    def __init__(self, value):
        self.name = uuid4()
        self.live[self.name] = value

    @property
    def value(self):
        return self.live[self.name]

    def destroy(self, blocking):
        del self.live[self.name]


class Partitions:
    def __init__(self, context, count, compute, shuffles=()):
        self.context, self.count, self.compute, self.shuffles = context, count, compute, shuffles

    def getNumPartitions(self):
        return self.count

    def mapPartitionsWithIndex(self, function):
        task = self.context.send(function)
        return Partitions(self.context, self.count, lambda i: pickle.loads(task)(i, self.compute(i)), self.shuffles)

    def mapPartitions(self, function):
        return self.mapPartitionsWithIndex(lambda _, items: function(items))

    def flatMap(self, function):
        return self.mapPartitions(lambda items: chain.from_iterable(map(function, items)))

    def partitionBy(self, count, partitionFunc):
        buckets, name = defaultdict(list), object()

        def compute(index):
            if name not in self.context.shuffles:
                buckets.clear()
                for pair in chain.from_iterable(map(self.compute, reversed(range(self.count)))):  # in no useful order
                    buckets[partitionFunc(pair[0]) % count].append(pickle.dumps(pair))
                self.context.shuffles.add(name)
            return map(pickle.loads, buckets[index])

        return Partitions(self.context, count, compute, (*self.shuffles, name))

    def cleanShuffleDependencies(self, blocking):
        self.context.shuffles.difference_update(self.shuffles)

    def persist(self, level):
        return self

    def unpersist(self, blocking):
        pass

    def collect(self):
        return self.context.runJob(self, iter, range(self.count))
