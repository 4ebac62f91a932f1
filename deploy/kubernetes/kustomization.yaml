# A study that runs wholly inside Kubernetes, as a DaskJob of the Dask operator.
#   deploy/make-keys.sh keys && kubectl create secret generic sensi-tls --from-file=keys
#   kubectl apply -k deploy/kubernetes
# Set the image in job.yaml, and put your spec in study.yaml. Don't add a namePrefix: it would miss the
# service's selector and the scheduler's address.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - job.yaml
  - volume.yaml         # for S3 instead: remove this, and follow the comments in job.yaml
configMapGenerator:
  - name: sensi-spec
    files: [study.yaml]   # and any tables or network files that it names, up to 1 MB in all
generatorOptions:
  disableNameSuffixHash: true   # kustomize doesn't update names inside a DaskJob
