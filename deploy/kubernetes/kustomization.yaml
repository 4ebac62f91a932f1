# A study that runs wholly inside Kubernetes, as a DaskJob of the Dask operator. See docs/kubernetes.md.
# Set the image in job.yaml, and put your spec in study.yaml. Then, once:
#   deploy/make-keys.sh keys && kubectl create secret generic sensi-tls --from-file=keys
#   kubectl apply -f deploy/kubernetes/volume.yaml
# To start the study, and to resume it:
#   kubectl delete -k deploy/kubernetes --cascade=foreground --ignore-not-found
#   kubectl apply -k deploy/kubernetes
# Don't add a namePrefix: it would miss the service's selector and the scheduler's address.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - job.yaml              # never volume.yaml, or `kubectl delete -k` would delete the store
configMapGenerator:
  - name: sensi-spec
    files: [study.yaml]   # and any tables or network files that it names, up to 1 MB in all
generatorOptions:
  disableNameSuffixHash: true   # kustomize doesn't update names inside a DaskJob
