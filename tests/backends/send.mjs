// node send.mjs URL...
// Exports the same spans, logs and metrics to each URL, as JSON.
import { OTLPLogExporter } from '@opentelemetry/exporter-logs-otlp-http';
import { OTLPMetricExporter } from '@opentelemetry/exporter-metrics-otlp-http';
import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { resourceFromAttributes } from '@opentelemetry/resources';
import { LoggerProvider, SimpleLogRecordProcessor } from '@opentelemetry/sdk-logs';
import { AggregationType, MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { BasicTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';

const exporters = (Exporter, signal) => process.argv.slice(2).map((url) => new Exporter({ url: `${url}/v1/${signal}` }));
const resource = resourceFromAttributes({ 'service.name': 'shop', 'process.command_args': ['shop', '--open'] });

const spanProcessors = exporters(OTLPTraceExporter, 'traces').map((exporter) => new SimpleSpanProcessor(exporter));
const tracing = new BasicTracerProvider({ resource, spanProcessors });
const attributes = { items: ['té', '🍰', null], none: [], price: 2.5 };
tracing.getTracer('till').startSpan('sell', { attributes }).addEvent('paid', { cash: true }).end();

const processors = exporters(OTLPLogExporter, 'logs').map((exporter) => new SimpleLogRecordProcessor({ exporter }));
const logging = new LoggerProvider({ resource, processors });
logging.getLogger('till').emit({ body: { sold: [1, new Uint8Array([255])], left: {} }, attributes: { 'session.id': 's' } });

const reader = new (class extends MetricReader { async onForceFlush() {} async onShutdown() {} })();
const views = [{ instrumentName: 'size', aggregation: { type: AggregationType.EXPONENTIAL_HISTOGRAM } }];
const meter = new MeterProvider({ resource, views, readers: [reader] }).getMeter('till');
meter.createCounter('sales').add(3);
meter.createGauge('warmth').record(-0.5);
for (const name of ['wait', 'size']) meter.createHistogram(name).record(0.1);
const { resourceMetrics } = await reader.collect();
await Promise.all(exporters(OTLPMetricExporter, 'metrics').map((exporter) => new Promise((done) => exporter.export(resourceMetrics, done))));
await Promise.all([tracing.shutdown(), logging.shutdown()]);
