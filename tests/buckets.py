"""A new, empty place in each store. `url` names it, `flags` and `environment` lead `f0` there
through the proxy, and the methods reach the server itself, by its own client."""

from pathlib import Path

import servers


class Bucket:
    def __init__(self, proxy, name):
        self.name, self.proxy = name, proxy
        self.direct = f"http://127.0.0.1:{proxy.target}"
        self.flags, self.environment = [], {}

    def upload(self, top):
        for path in filter(Path.is_file, [Path(top), *Path(top).rglob("*")]):
            self.put(str(path), path.read_bytes())
        return f"{self.url}/{top}"

    def mark_folder(self, key):
        """As the tools of this store do."""
        self.put(key, b"")


class S3(Bucket):
    def __init__(self, proxy, name):
        import boto3

        super().__init__(proxy, name)
        self.url, self.flags = f"s3://{self.name}", ["--s3_endpoint_url", proxy.url]
        self.environment = servers.AWS_KEYS | {
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_MAX_ATTEMPTS": "1",
        }
        keys = {key.lower(): value for key, value in servers.AWS_KEYS.items()}
        self.client = boto3.client("s3", "us-east-1", endpoint_url=self.direct, **keys)
        self.client.create_bucket(Bucket=self.name)

    def put(self, key, data):
        self.client.put_object(Bucket=self.name, Key=key, Body=data)

    def get(self, key):
        return self.client.get_object(Bucket=self.name, Key=key)["Body"].read()

    def keys(self):
        return [each["Key"] for each in self.client.list_objects_v2(Bucket=self.name)["Contents"]]


class Gcs(Bucket):
    def __init__(self, proxy, name):
        from google.auth.credentials import AnonymousCredentials
        from google.cloud import storage

        super().__init__(proxy, name)
        self.url, self.flags = f"gs://{self.name}", ["--no_auth"]
        self.environment = {"STORAGE_EMULATOR_HOST": proxy.url}
        endpoint = {"api_endpoint": self.direct}
        client = storage.Client("none", AnonymousCredentials(), client_options=endpoint)
        self.bucket = client.create_bucket(self.name)

    def put(self, key, data):
        self.bucket.blob(key).upload_from_string(data)

    def get(self, key):
        return self.bucket.blob(key).download_as_bytes()

    def keys(self):
        return [blob.name for blob in self.bucket.list_blobs()]


class Azure(Bucket):
    def __init__(self, proxy, name):
        from azure.storage.blob import BlobServiceClient

        super().__init__(proxy, name)
        self.url = f"azfs://{servers.AZURE_ACCOUNT}/{self.name}"
        self.flags = ["--azure_connection_string", self._connection(proxy.url)]
        client = BlobServiceClient.from_connection_string(self._connection(self.direct))
        self.container = client.create_container(self.name)

    @staticmethod
    def _connection(url):
        account = f"AccountName={servers.AZURE_ACCOUNT};AccountKey={servers.AZURE_KEY}"
        return f"{account};BlobEndpoint={url}/{servers.AZURE_ACCOUNT}"

    def put(self, key, data, **options):
        self.container.upload_blob(key, data, overwrite=True, **options)

    def mark_folder(self, key):
        self.put(key, b"", metadata={"hdi_isfolder": "true"})

    def get(self, key):
        return self.container.download_blob(key).readall()

    def keys(self):
        return list(self.container.list_blob_names())


class Hadoop(Bucket):
    def __init__(self, proxy, name):
        import hdfs

        super().__init__(proxy, name)
        self.url = f"hdfs://{self.name}"
        self.flags = ["--hdfs_host=127.0.0.1", f"--hdfs_port={proxy.server_port}", "--hdfs_user=f0"]
        self.client = hdfs.InsecureClient(self.direct, "f0", root=f"/{self.name}")
        self.client.makedirs(".")

    def put(self, key, data):
        self.client.write(key, data, overwrite=True)

    def mark_folder(self, key):
        self.client.makedirs(key)

    def get(self, key):
        with self.client.read(key) as stream:
            return stream.read()

    def keys(self):
        found = self.client.walk(".")
        paths = (f"{folder}/{name}" for folder, _, names in found for name in names)
        return sorted(path.removeprefix(f"/{self.name}/") for path in paths)


BY_SERVER = {"moto": S3, "seaweed": S3, "fake_gcs": Gcs, "azurite": Azure, "hadoop": Hadoop}
