# Workers on Kubernetes, launched from your own machine. It needs kubectl and the Dask operator.
#   sensi run study.yaml --cluster deploy/kubernetes.yaml --out s3://bucket/study.zarr
# To run wholly inside the cluster instead, see kubernetes/.
type: kubernetes
image: registry.example.org/sensi:0.1.0     # built from Dockerfile, with your machine's version of Python
namespace: default
workers: 16
memory: 2 GB            # per worker, with one core
secret: sensi-s3        # its entries, such as AWS_ACCESS_KEY_ID, become the pods' environment
wait: 10 min
# volume: sensi-store   # a ReadWriteMany claim, if this machine has the same files at the same path
# mount: /data
# user: 1000            # your own `id -u`, so that you and the pods can write in each other's folders
