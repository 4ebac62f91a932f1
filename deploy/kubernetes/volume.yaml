apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: sensi-store
spec:
  accessModes: [ReadWriteMany]    # every worker writes to it
  resources:
    requests:
      storage: 50Gi               # `sensi check` estimates it
