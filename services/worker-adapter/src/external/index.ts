export { type Endpoint, endpointSchema } from './endpoint.ts';
export { type ExternalCall, ExternalFunctions } from './external-functions.ts';
