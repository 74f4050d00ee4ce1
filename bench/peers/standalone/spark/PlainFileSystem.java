import org.apache.hadoop.fs.LocalFileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.RawLocalFileSystem;
import org.apache.hadoop.fs.permission.FsPermission;

/** Without its native library, Hadoop forks chmod for each local file. This skips that, and the checksum files. */
public class PlainFileSystem extends LocalFileSystem {
  public PlainFileSystem() {
    super(new RawLocalFileSystem() {
      @Override public void setPermission(Path path, FsPermission permission) {}
    });
    setWriteChecksum(false);
    setVerifyChecksum(false);
  }
}
