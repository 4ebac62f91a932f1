# A pod that holds the volume for an hour, since nothing can be copied from a runner that has ended.
#   kubectl apply -f deploy/kubernetes/results.yaml && kubectl wait --for=condition=Ready --timeout=10m pod/sensi-results
#   kubectl cp sensi-results:/data/study.html study.html
#   kubectl delete pod sensi-results
apiVersion: v1
kind: Pod
metadata:
  name: sensi-results
spec:
  restartPolicy: Never
  shareProcessNamespace: true     # as process 1, sleep would ignore SIGTERM
  securityContext: {runAsNonRoot: true, runAsUser: 10001, seccompProfile: {type: RuntimeDefault}}
  containers:
    - name: results
      image: registry.example.org/sensi:0.1.0     # as in job.yaml
      command: [sleep, "3600"]
      resources:
        requests: {cpu: 100m, memory: 1Gi}
        limits: {memory: 1Gi}
      securityContext:
        readOnlyRootFilesystem: true
        allowPrivilegeEscalation: false
        capabilities: {drop: [ALL]}
      volumeMounts:
        - {name: scratch, mountPath: /tmp}
        - {name: store, mountPath: /data, readOnly: true}
  volumes:
    - {name: scratch, emptyDir: {}}
    - {name: store, persistentVolumeClaim: {claimName: sensi-store}}
