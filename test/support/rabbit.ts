import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { acceptsConnections } from '../../src/util/net.ts';
import { until } from './inbox.ts';
import { freePort } from './ports.ts';
import { Project } from './project.ts';

const HOST = '127.0.0.1';

/** A RabbitMQ of its own, with its own Erlang port mapper. Both listen on loopback only. */
export async function startRabbit() {
  const [port, mapperPort, nodePort] = [await freePort(), await freePort(), await freePort()];
  const home = new Project({ plugins: '[].' });
  const env = {
    PATH: process.env.PATH,
    HOME: home.dir,
    ERL_EPMD_ADDRESS: HOST,
    ERL_EPMD_PORT: mapperPort,
    RABBITMQ_NODENAME: 'test@localhost',
    RABBITMQ_NODE_IP_ADDRESS: HOST,
    RABBITMQ_NODE_PORT: port,
    RABBITMQ_DIST_PORT: nodePort,
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: '-kernel inet_dist_use_interface {127,0,0,1} +sbwt none',
    RABBITMQ_MNESIA_BASE: home.path('data'),
    RABBITMQ_LOG_BASE: home.path('log'),
    RABBITMQ_PID_FILE: home.path('pid'),
    RABBITMQ_ENABLED_PLUGINS_FILE: home.path('plugins'),
    RABBITMQ_CONFIG_FILE: home.path('none'),
    RABBITMQ_CONF_ENV_FILE: home.path('none'),
  };
  const options = { cwd: home.dir, env, stdio: 'ignore' };
  const mapper = spawn('epmd', [], options);
  await until('epmd', () => acceptsConnections({ host: HOST, port: mapperPort }));
  const server = spawn('/usr/lib/rabbitmq/bin/rabbitmq-server', [], options);
  const close = async () => {
    for (const child of [server, mapper]) if (child.kill('SIGTERM')) await once(child, 'exit');
    home.remove();
  };
  const log = () => readFileSync(home.path('log/test@localhost.log'), 'utf8');
  await until('RabbitMQ', () => acceptsConnections({ host: HOST, port }), log).catch(
    async (error) => {
      await close();
      throw error;
    },
  );
  return { url: `amqp://guest:guest@${HOST}:${port}//`, close };
}
