import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { mavenClassPath } from '../maven.js';
import { freePort, type Service, startServer } from './service.js';

const HADOOP = ['minicluster', 'api', 'runtime'].map((part) => `org.apache.hadoop:hadoop-client-${part}:3.5.0`);
const locate = () => mavenClassPath(HADOOP);

const SERVER = `
import java.io.File;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.MiniDFSCluster;

public class Hdfs {
  public static void main(String[] args) throws Exception {
    File data = new File("data");
    Configuration conf = new Configuration();
    conf.set("dfs.replication", "1");
    conf.set("dfs.namenode.safemode.extension", "0");
    // A close asks again after this long if its last block has not been reported yet. The default is 400 ms.
    conf.set("dfs.client.block.write.locateFollowingBlock.initial.delay.ms", "20");
    MiniDFSCluster cluster = new MiniDFSCluster.Builder(conf, data.getAbsoluteFile())
        .format(!data.exists())
        .nameNodeHttpPort(Integer.parseInt(args[0]))
        .build();
    cluster.waitActive();
    cluster.getFileSystem().mkdirs(new Path("/millrace"));
    new File("ready").createNewFile();
    Thread.currentThread().join();
  }
}`;

/** A real NameNode and DataNode in one JVM. Its address is the `webhdfs://` URL of an empty folder. */
export const hdfs: Service = {
  install: async () => void (await locate()),

  async start(folder) {
    const port = String(await freePort());
    await writeFile(join(folder, 'Hdfs.java'), SERVER);
    return startServer({
      address: `webhdfs://127.0.0.1:${port}/millrace`,
      command: 'java',
      args: ['-Xmx512m', '-XX:+UseSerialGC', '-XX:TieredStopAtLevel=1', '-cp', await locate(), 'Hdfs.java', port],
      options: { cwd: folder },
      logFile: join(folder, 'hdfs.log'),
      isReady: () => rm(join(folder, 'ready')).then(() => true),
    });
  },
};
